"""Ids for events that have none: a digest of the content, and how often the file has held it.

So a second import finds the same ids, whatever was added or mended meanwhile, while a repeat within the file
gets a new one. Logs hold these ids: changing the recipe would make old files import twice.
"""

import hashlib
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import orjson

from journeyscore.timeline import Event
from workers.jsonl import Rejection

DIGEST_LENGTH = 24


def digest_of(content: Any) -> str:
    return hashlib.sha256(orjson.dumps(content, option=orjson.OPT_SORT_KEYS)).hexdigest()[:DIGEST_LENGTH]


def identify(event: Event, seen: dict[str, int]) -> Event:
    """Give the event an id if it has none. `seen` counts the digests of all events that it could repeat."""
    if "event_id" not in event:
        digest = digest_of(event)
        seen[digest] = times = seen.get(digest, 0) + 1
        event["event_id"] = f"import-{digest}-{times}"
    return event


def identified(records: Iterable[Event | Rejection]) -> Iterator[Event | Rejection]:
    """One file's records, in any order, with an id on every event."""
    # An unnamed database spills to a temporary file, so memory stays flat on a file of any size.
    with closing(sqlite3.connect("")) as counts:
        counts.execute("CREATE TABLE seen (digest TEXT PRIMARY KEY, times INTEGER) WITHOUT ROWID")
        count = "INSERT INTO seen VALUES (?, 1) ON CONFLICT DO UPDATE SET times = times + 1 RETURNING times"
        for record in records:
            if not isinstance(record, Rejection) and "event_id" not in record:
                digest = digest_of(record)
                record["event_id"] = f"import-{digest}-{counts.execute(count, (digest,)).fetchone()[0]}"
            yield record
