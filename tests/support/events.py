"""Short ways to write the events of one journey."""


def item(product_id, price=100.0, **attributes):
    return {"product_id": product_id, "price": price, "attributes": attributes}


def page(*items, **fields):
    return {"type": "page", "items": [item(i) if isinstance(i, str) else i for i in items], **fields}


def click(product_id, **fields):
    return {"type": "click", "product_id": product_id, **fields}


def purchase(product_id, **fields):
    return {"type": "purchase", "product_id": product_id, **fields}


END = {"type": "end"}
