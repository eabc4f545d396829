"""The import job: files in, batches of events out, and every bad line accounted for."""

import hashlib
import json
import os
import secrets
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TextIO

import orjson

from event_store import EventLog
from journeyscore.timeline import Event
from workers.jsonl import Rejection, read_events

# A batch is one transaction. Small ones keep a running service from waiting long for SQLite's write lock.
BATCH_SIZE = 1000


@dataclass
class ImportSummary:
    stored: int = 0
    duplicates: int = 0
    rejected: int = 0
    rejects_file: Path | None = None

    @property
    def accepted(self) -> int:
        return self.stored + self.duplicates


def import_files(
    paths: Sequence[Path],
    log: EventLog,
    *,
    rejects_directory: Path,
    on_rejection: Callable[[Rejection], None] | None = None,
    progress: Callable[[ImportSummary], None] | None = None,
) -> ImportSummary:
    """Append the files' events to the log. Running it again, even after a crash, adds only what is new."""
    summary = ImportSummary()
    with closing(_RejectsFile(rejects_directory)) as rejects:

        def reject(rejection: Rejection) -> None:
            summary.rejects_file = rejects.add(rejection)
            summary.rejected += 1
            if on_rejection:
                on_rejection(rejection)

        for batch in _batches(stream_events(paths, on_rejection=reject)):
            appended = log.append(batch)
            summary.stored += appended.stored
            summary.duplicates += appended.duplicates
            if progress:
                progress(summary)
    return summary


def stream_events(paths: Sequence[Path], *, on_rejection: Callable[[Rejection], None]) -> Iterator[Event]:
    """The files' valid events in order, each with an `event_id`."""
    for path in paths:
        with closing(_EventIds()) as ids:
            for record in read_events(path):
                if isinstance(record, Rejection):
                    on_rejection(record)
                else:
                    yield record if "event_id" in record else record | {"event_id": ids.derive(record)}


def _batches(events: Iterable[Event]) -> Iterator[list[Event]]:
    batch = []
    for event in events:
        batch.append(event)
        if len(batch) == BATCH_SIZE:
            yield batch
            batch = []
    if batch:
        yield batch


class _EventIds:
    """Ids for one file's events that have none: a digest of the content, and how often the file has held it.

    So a second import finds the same ids, whatever was added or mended meanwhile, while a repeat within the
    file gets a new one. Logs hold these ids: changing the recipe would make old files import twice.
    """

    def __init__(self) -> None:
        # An unnamed database spills to a temporary file, so memory stays flat on a file of any size.
        self._counts = sqlite3.connect("")
        self._counts.execute("CREATE TABLE seen (digest BLOB PRIMARY KEY, times INTEGER) WITHOUT ROWID")

    def derive(self, event: Event) -> str:
        digest = hashlib.sha256(orjson.dumps(event, option=orjson.OPT_SORT_KEYS)).digest()[:12]
        row = self._counts.execute("SELECT times FROM seen WHERE digest = ?", (digest,)).fetchone()
        times = row[0] + 1 if row else 1
        self._counts.execute("REPLACE INTO seen VALUES (?, ?)", (digest, times))
        return f"import-{digest.hex()}-{times}"

    def close(self) -> None:
        self._counts.close()


class _RejectsFile:
    """Created at the first rejection, readable only by its owner since lines may name customers."""

    def __init__(self, directory: Path) -> None:
        self._path = directory / f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(4)}.jsonl"
        self._file: TextIO | None = None

    def add(self, rejection: Rejection) -> Path:
        if self._file is None:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            self._file = os.fdopen(descriptor, "w", encoding="ascii")
        # Unlike orjson, json can write the surrogates that stand for undecodable bytes.
        print(json.dumps(rejection._asdict()), file=self._file)
        return self._path

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
