"""Adding events to the log, inside a transaction."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import orjson
from sqlalchemy import bindparam, insert, select

from event_store import tables
from event_store.catalog import find_products
from event_store.database import Transaction, now
from event_store.discounts import Purchase, apply_coupons
from event_store.heads import Head, lock_heads, save_heads
from event_store.sql import Sql, Statement, id_list
from journeyscore.catalog import completed, products_named
from journeyscore.timeline import Event


class Growth(NamedTuple):
    """What one write did to one journey: `bodies` took it from `previous_revision` to its head's."""

    head: Head
    previous_revision: int
    bodies: list[str]


@Statement
def _insert(_: Sql) -> Any:
    return insert(tables.events)


@Statement
def _known_ids(sql: Sql) -> Any:
    column = tables.events.c
    return select(column.event_id).where(
        column.journey_id == bindparam("journey_id"), column.event_id.in_(sql.each("ids"))
    )


def append_events(transaction: Transaction, events: Sequence[Event]) -> dict[str, Growth]:
    """Store the events that are not repeats. Every journey named gets an entry in the result."""
    heads = lock_heads(transaction, {event["journey_id"] for event in events})
    growth = {journey_id: Growth(head, head.revision, []) for journey_id, head in heads.items()}
    fresh = _without_repeats(transaction, events, heads)
    catalog = find_products(transaction, {each for event in fresh for each in products_named(event)})
    arrivals: list[tuple[int, Event]] = []
    # A microsecond apart and never backwards, so that receipt keeps the order of arrival within a batch,
    # and within a journey even if servers' clocks disagree.
    for clock, event in enumerate(fresh, start=now()):
        head = heads[event["journey_id"]]
        event = completed(event, catalog) if catalog else event
        stored = event | {"received_at": max(clock, head.last_received_at)}
        arrivals.append((head.event_count, stored))
        head.add(stored)
    if bought := [event for _, event in arrivals if event["type"] == "purchase"]:
        purchases = [Purchase(event, heads[event["journey_id"]].customer_id or None) for event in bought]
        apply_coupons(transaction, purchases)
    rows = []
    for arrival, event in arrivals:
        journey_id, body = event["journey_id"], orjson.dumps(event).decode()
        growth[journey_id].bodies.append(body)
        rows.append(
            {"journey_id": journey_id, "arrival": arrival, "event_id": event.get("event_id"), "body": body}
        )
    transaction.run(_insert, rows)
    save_heads(transaction, (each.head for each in growth.values() if each.bodies))
    return growth


def _without_repeats(
    transaction: Transaction, events: Sequence[Event], heads: dict[str, Head]
) -> list[Event]:
    doubtful = defaultdict(list)
    for event in events:
        if "event_id" in event and heads[event["journey_id"]].event_count:
            doubtful[event["journey_id"]].append(event["event_id"])
    seen = {
        (journey_id, event_id)
        for journey_id, event_ids in doubtful.items()
        for (event_id,) in transaction.rows(_known_ids, journey_id=journey_id, ids=id_list(event_ids))
    }
    fresh = []
    for event in events:
        if "event_id" in event:
            key = event["journey_id"], event["event_id"]
            if key in seen:
                continue
            seen.add(key)
        fresh.append(event)
    return fresh
