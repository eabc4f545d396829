"""The catalog: each product as it stands, and a record of when it changed."""

import secrets
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import orjson
from sqlalchemy import bindparam, select

from event_store.database import Database, Transaction, now
from event_store.sql import Sql, Statement, id_list
from event_store.tables import product_changes, products, revisions
from journeyscore.catalog import Product


@Statement
def _find(sql: Sql) -> Any:
    return select(products).where(products.c.product_id.in_(sql.each("ids")))


@Statement
def _changes(_: Sql) -> Any:
    columns = product_changes.c
    return select(columns.changed_at, columns.body).order_by(columns.product_id, columns.changed_at)


def _upsert(sql: Sql, table: Any) -> Any:
    insert = sql.insert(table)
    return insert.on_conflict_do_update(index_elements=table.primary_key, set_={"body": insert.excluded.body})


_replace = Statement(lambda sql: _upsert(sql, products))
_record_change = Statement(lambda sql: _upsert(sql, product_changes))


@Statement
def _revision(_: Sql) -> Any:
    return select(revisions.c.revision).where(revisions.c.name == bindparam("name"))


@Statement
def _revise(sql: Sql) -> Any:
    insert = sql.insert(revisions)
    return insert.on_conflict_do_update(index_elements=["name"], set_={"revision": insert.excluded.revision})


def find_products(transaction: Transaction, product_ids: Collection[str]) -> dict[str, Product]:
    rows = transaction.rows(_find, ids=id_list(product_ids)) if product_ids else []
    return {product_id: orjson.loads(body) for product_id, body in rows}


class Catalog:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._held: tuple[object, Mapping[str, Product]] = None, {}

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
            if changes:
                transaction.run(_revise, [{"name": products.name, "revision": secrets.randbits(63)}])
            transaction.run(_replace, changes)
            transaction.run(_record_change, changes)
        return len(latest)

    def changes(self) -> Iterator[tuple[int, Product]]:
        """Every version of every product, with the time from which it held."""
        for changed_at, body in self._database.stream(_changes):
            yield changed_at, orjson.loads(body)

    def find(self, product_ids: Collection[str]) -> dict[str, Product]:
        """Those of the products that the catalog lists."""
        with self._database.read() as transaction:
            return find_products(transaction, product_ids)

    def current(self, product_ids: Collection[str]) -> Mapping[str, Product]:
        """As `find`, for one assortment asked for again and again: the same object until the catalog changes."""
        with self._database.read() as transaction:
            # The revision is read first, so that the products are never older than it.
            wanted = transaction.rows(_revision, name=products.name), product_ids
            held_for, found = self._held
            if held_for != wanted:
                found = find_products(transaction, product_ids)
                self._held = wanted, found
        return found


def _encode(product: Product) -> str:
    return orjson.dumps(product, option=orjson.OPT_SORT_KEYS).decode()
