"""Adding whole journeys that are in their stored form already, so that an import's one writer does little but SQL."""

from typing import Any, NamedTuple

import orjson
from sqlalchemy import select, text

from event_store import tables
from event_store.appending import append_events
from event_store.catalog import has_catalog
from event_store.database import Transaction
from event_store.heads import lock_heads_with_events, new_revisions
from event_store.sql import Sql, Statement
from journeyscore.timeline import Event


class EncodedJourneys(NamedTuple):
    """Rows as if no journey were in the log yet. Each names one customer at most, and repeats no event id."""

    heads: list[tuple[Any, ...]]  # of `journeys`, without the revision
    events: list[tuple[str, int, str, str]]  # of `events`
    buyers: set[str]  # the journeys that have a purchase
    returns: dict[str, int]  # how many each journey has, if any


@Statement
def _any_coupon(_: Sql) -> Any:
    return select(tables.coupons.c.code).suffix_with(text("LIMIT 1"))


def append_encoded(transaction: Transaction, batch: EncodedJourneys) -> int:
    """Store what `append_events` would, and count it. Journeys that the log has a say in go that way."""
    if has_catalog(transaction):
        return _append_decoded(transaction, batch.events)
    involved = lock_heads_with_events(transaction, [head[0] for head in batch.heads])
    if batch.buyers and transaction.rows(_any_coupon):
        involved |= batch.buyers
    heads, events = batch.heads, batch.events
    if involved:
        heads = [head for head in heads if head[0] not in involved]
        events = [row for row in events if row[0] not in involved]
    others = [row for row in batch.events if row[0] in involved] if involved else []
    transaction.insert(tables.events, events)
    revised = [(*head, revision) for head, revision in zip(heads, new_revisions(len(heads)), strict=True)]
    transaction.insert(tables.journeys, revised, replace=True)
    return len(events) + _append_decoded(transaction, others)


def _append_decoded(transaction: Transaction, rows: list[tuple[str, int, str, str]]) -> int:
    if not rows:
        return 0
    return sum(len(growth.bodies) for growth in append_events(transaction, _decoded(rows)).values())


def _decoded(rows: list[tuple[str, int, str, str]]) -> list[Event]:
    events: list[Event] = orjson.loads(f"[{','.join([row[-1] for row in rows])}]")
    for event in events:
        del event["received_at"]
    return events
