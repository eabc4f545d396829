"""Reading journeys back from the log."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import orjson
from sqlalchemy import func, select

from event_store.database import Database, Transaction
from event_store.heads import Head
from event_store.sql import Sql, Statement, id_list
from event_store.tables import events, journeys
from journeyscore.timeline import Event, time_of


@Statement
def _bodies(sql: Sql) -> Any:
    wanted = events.c.journey_id.in_(sql.each("ids"))
    columns = events.c.journey_id, events.c.arrival, events.c.body
    return select(*columns).where(wanted).order_by(events.c.journey_id, events.c.arrival)


@Statement
def _everything(_: Sql) -> Any:
    # The outer join makes SQLite walk the journeys' index instead of sorting every event.
    return (
        select(journeys.c.journey_id, events.c.arrival, events.c.body)
        .select_from(journeys.outerjoin(events, events.c.journey_id == journeys.c.journey_id))
        .order_by(journeys.c.customer_id, journeys.c.started_at, journeys.c.journey_id)
    )


@Statement
def _journey_count(_: Sql) -> Any:
    return select(func.count()).select_from(journeys)


def bodies_of(transaction: Transaction, heads: Sequence[Head]) -> list[list[str]]:
    """Each journey's events in order of arrival, as they stood when its head was read."""
    found: dict[str, list[str]] = {head.journey_id: [] for head in heads}
    for journey_id, _, body in transaction.rows(_bodies, ids=id_list(found)):
        found[journey_id].append(body)
    return [found[head.journey_id][: head.event_count] for head in heads]


def decode_journey(bodies: Iterable[str | bytes]) -> list[Event]:
    """Ordered events from bodies in order of arrival."""
    return sorted(map(orjson.loads, bodies), key=time_of)


class AllJourneys:
    """Every journey, in the order of `timeline.group_journeys`. Each pass streams a snapshot of its own."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def __iter__(self) -> Iterator[list[Event]]:
        for _, rows in groupby(self._database.stream(_everything), key=itemgetter(0)):
            yield decode_journey(body for _, _, body in sorted(rows))

    def __len__(self) -> int:
        with self._database.read() as transaction:
            return transaction.rows(_journey_count)[0][0]
