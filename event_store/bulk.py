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
    events: str  # the values of rows of `events`, parted by NUL: one text is the quickest to pass between processes
    buyers: set[str]  # the journeys that have a purchase
    returns: dict[str, int]  # how many each journey has, if any

    def event_rows(self) -> list[tuple[str, int, str, str]]:
        values = self.events.split("\0")
        return list(zip(values[::4], map(int, values[1::4]), values[2::4], values[3::4], strict=True))

    def bodies(self, every: int) -> list[str]:
        return self.events.split("\0")[3 :: 4 * every]


@Statement
def _any_coupon(_: Sql) -> Any:
    return select(tables.coupons.c.code).suffix_with(text("LIMIT 1"))


def append_encoded(transaction: Transaction, batch: EncodedJourneys) -> tuple[int, int]:
    """Store what `append_events` would; count those and the repeats. Journeys that the log has a say in go that way."""
    rows = batch.event_rows()
    stored = (
        _append_decoded(transaction, rows)
        if has_catalog(transaction)
        else _append_rows(transaction, batch, rows)
    )
    return stored, len(rows) - stored


def _append_rows(
    transaction: Transaction, batch: EncodedJourneys, rows: list[tuple[str, int, str, str]]
) -> int:
    involved = lock_heads_with_events(transaction, [head[0] for head in batch.heads])
    if batch.buyers and transaction.rows(_any_coupon):
        involved |= batch.buyers
    heads, events = batch.heads, rows
    if involved:
        heads = [head for head in heads if head[0] not in involved]
        events = [row for row in events if row[0] not in involved]
    others = [row for row in rows if row[0] in involved] if involved else []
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
