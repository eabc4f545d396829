"""Rows that belong together, such as a search's, wherever in the file they are."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import groupby
from operator import itemgetter
from typing import Any

from workers.importing.cells import CellError
from workers.importing.sorting import sorted_on_disk
from workers.importing.table import Cells, Reader, Table
from workers.jsonl import Rejection

_LONGEST_RUN = 1000


def whole_groups(
    table: Table, key: Reader[str], read: Callable[[Cells, bool], Any], *, noun: str
) -> Iterator[tuple[str, list[Any]] | Rejection]:
    """The rejections, then each key with the JSON values that `read` made of its rows, in file order.

    `read` is also told whether its row starts a run of the key. A group with a rejected row is held back: the
    row may hold its outcome, and once the file is mended the group is stored as it should be.
    """
    spoiled: set[str | None] = set()
    previous = None

    def read_keyed(row: Cells) -> tuple[str, Any]:
        nonlocal previous
        own = key(row) or ""
        starts, previous = own != previous, own
        try:
            return own, read(row, starts)
        except CellError:
            spoiled.add(own)
            raise

    def spoil(row: Cells) -> None:
        with suppress(CellError, IndexError):
            spoiled.add(key(row))

    held_back = 0
    for group in grouped(table.convert(read_keyed, on_broken=spoil)):
        if isinstance(group, Rejection) or group[0] not in spoiled:
            yield group
        else:
            held_back += 1
    if held_back:
        table.source.warn(f"{noun} held back until their rejected rows are mended: {held_back:,}")


def grouped(rows: Iterator[tuple[str, Any] | Rejection]) -> Iterator[tuple[str, list[Any]] | Rejection]:
    """The rejections, then each key with its JSON values in order of arrival."""
    ordered = sorted_on_disk(_runs(rows))
    for key, runs in groupby(ordered, lambda run: None if isinstance(run, Rejection) else run[0]):
        if key is None:
            yield from (each for each in runs if isinstance(each, Rejection))
        else:
            yield key, [value for values in map(itemgetter(2), runs) for value in values]


def _runs(rows: Iterator[tuple[str, Any] | Rejection]) -> Iterator[tuple[str, int, list[Any]] | Rejection]:
    """A group's rows are nearly always neighbours, and sorting them as one is many times cheaper."""
    key = ""
    run: list[Any] = []
    for row in rows:
        if isinstance(row, Rejection):
            yield row
            continue
        if run and (row[0] != key or len(run) == _LONGEST_RUN):
            yield key, 0, run
            run = []
        key = row[0]
        run.append(row[1])
    if run:
        yield key, 0, run
