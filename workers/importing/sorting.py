"""Sorting more rows than memory holds."""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

import orjson

from workers.jsonl import Rejection

_BATCH_ROWS = 2000


def sorted_on_disk(
    rows: Iterable[tuple[str, int, Any] | Rejection],
) -> Iterator[tuple[str, int, Any] | Rejection]:
    """The rejections as they come, then the `(key, time, JSON value)` rows by key, time and arrival."""
    insert = "INSERT INTO rows VALUES (?, ?, ?)"
    # An unnamed database spills to a temporary file.
    with closing(sqlite3.connect("")) as database:
        database.execute("CREATE TABLE rows (key TEXT, time INTEGER, body BLOB)")
        batch = []
        for row in rows:
            if isinstance(row, Rejection):
                yield row
                continue
            batch.append((row[0], row[1], orjson.dumps(row[2])))
            if len(batch) == _BATCH_ROWS:
                database.executemany(insert, batch)
                batch.clear()
        database.executemany(insert, batch)
        for key, time, body in database.execute("SELECT * FROM rows ORDER BY key, time, rowid"):
            yield key, time, orjson.loads(body)
