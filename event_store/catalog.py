"""The catalog: each product as it stands, and a record of when it changed."""

from collections.abc import Collection, Iterable
from typing import Any

import orjson
from sqlalchemy import select

from event_store.database import Database, Transaction, now
from event_store.sql import Sql, Statement, id_list
from event_store.tables import product_changes, products
from journeyscore.catalog import Product


@Statement
def _find(sql: Sql) -> Any:
    return select(products).where(products.c.product_id.in_(sql.each("ids")))


def _upsert(sql: Sql, table: Any) -> Any:
    insert = sql.insert(table)
    return insert.on_conflict_do_update(index_elements=table.primary_key, set_={"body": insert.excluded.body})


_replace = Statement(lambda sql: _upsert(sql, products))
_record_change = Statement(lambda sql: _upsert(sql, product_changes))


def find_products(transaction: Transaction, product_ids: Collection[str]) -> dict[str, Product]:
    rows = transaction.rows(_find, ids=id_list(product_ids)) if product_ids else []
    return {product_id: orjson.loads(body) for product_id, body in rows}


class Catalog:
    def __init__(self, database: Database) -> None:
        self._database = database

    def put(self, entries: Iterable[Product]) -> int:
        """Add or replace these products, all or nothing, and count them. The last entry for an id wins."""
        latest = {product["product_id"]: product for product in entries}
        with self._database.write() as transaction:
            known = dict(transaction.rows(_find, ids=id_list(latest)))
            changed_at = now()
            changes = [
                {"product_id": product_id, "changed_at": changed_at, "body": body}
                for product_id in sorted(latest)
                if (body := _encode(latest[product_id])) != known.get(product_id)
            ]
            transaction.run(_replace, changes)
            transaction.run(_record_change, changes)
        return len(latest)

    def find(self, product_ids: Collection[str]) -> dict[str, Product]:
        """Those of the products that the catalog lists."""
        with self._database.read() as transaction:
            return find_products(transaction, product_ids)


def _encode(product: Product) -> str:
    return orjson.dumps(product, option=orjson.OPT_SORT_KEYS).decode()
