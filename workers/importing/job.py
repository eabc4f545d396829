"""The import job: files in, batches of events out, and every bad line accounted for."""

import json
import os
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from workers.importing.census import Census, Contents
from workers.importing.files import ignore, open_files
from workers.importing.layouts.base import Record
from workers.importing.options import ImportOptions
from workers.importing.products import store_products
from workers.jsonl import Rejection

if TYPE_CHECKING:
    from event_store import EventLog

# A batch is one transaction. Small ones keep a running service from waiting long for SQLite's write lock.
BATCH_SIZE = 1000


@dataclass
class ImportSummary:
    """`layouts` has what each table was read as. `contents` covers new events and repeats alike."""

    stored: int = 0
    duplicates: int = 0
    rejected: int = 0
    catalog_rows: int = 0
    products_changed: int = 0
    rejects_file: Path | None = None
    layouts: dict[str, str] = field(default_factory=dict)
    contents: Contents | None = None

    @property
    def accepted(self) -> int:
        return self.stored + self.duplicates + self.catalog_rows


def import_files(
    paths: Sequence[Path],
    log: "EventLog",
    *,
    rejects_directory: Path,
    options: ImportOptions | None = None,
    on_rejection: Callable[[Rejection], None] | None = None,
    on_warning: Callable[[str], None] = ignore,
    progress: Callable[[ImportSummary], None] | None = None,
) -> ImportSummary:
    """Add the files' events and products to the log. Running it again, even after a crash, adds only what is new."""
    summary = ImportSummary()
    changed: set[str] = set()
    with (
        open_files(paths, options, on_warning) as readings,
        closing(_RejectsFile(rejects_directory)) as rejects,
        closing(Census()) as census,
    ):

        def reject(rejection: Rejection) -> None:
            summary.rejects_file = rejects.add(rejection)
            summary.rejected += 1
            if on_rejection:
                on_rejection(rejection)

        for reading in readings:
            summary.layouts[reading.source.name] = reading.layout.title
            for batch in _batches(reading.accepted(reject)):
                if reading.layout.is_catalog:
                    changed |= store_products(batch, log.catalog)
                    summary.catalog_rows += len(batch)
                else:
                    appended = log.append(batch)
                    summary.stored += appended.stored
                    summary.duplicates += appended.duplicates
                    census.add(batch)
                if progress:
                    progress(summary)
        summary.products_changed = len(changed)
        summary.contents = census.contents(options.attribute_types if options else {})
    return summary


def _batches(records: Iterator[Record]) -> Iterator[list[Record]]:
    while batch := list(islice(records, BATCH_SIZE)):
        yield batch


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
