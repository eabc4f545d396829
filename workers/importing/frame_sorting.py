"""Sorting more rows of data frames than memory holds."""

from collections.abc import Iterator
from tempfile import TemporaryFile

import polars as pl

_RUN_ROWS = 400_000
_BLOCK_ROWS = 4000  # a merge holds up to two blocks of each run


class FrameSorter:
    """Sorts by a text column that has no repeats. Sorted runs go to a temporary file, and are merged block by block."""

    def __init__(self, column: str) -> None:
        self._column = column
        self._file = TemporaryFile()  # noqa: SIM115
        self._runs: list[list[tuple[int, int]]] = []  # each block's offset and length, the last first
        self._waiting: list[pl.DataFrame] = []

    def add(self, frame: pl.DataFrame) -> None:
        self._waiting.append(frame)
        if sum(map(len, self._waiting)) >= _RUN_ROWS:
            self._spill()

    def in_order(self) -> Iterator[pl.DataFrame]:
        """All that was added, in frames that are not empty."""
        self._spill()
        held = [(self._next_block(run), run) for run in self._runs]
        while held:
            # No run has anything unread that comes before the end of what it holds.
            limit = min(frame[self._column][-1] for frame, _ in held)
            cuts = [frame[self._column].search_sorted(limit, side="right") for frame, _ in held]
            yield pl.concat(frame[:cut] for (frame, _), cut in zip(held, cuts, strict=True)).sort(
                self._column
            )
            rests = [
                (self._topped_up(frame[cut:], run), run) for (frame, run), cut in zip(held, cuts, strict=True)
            ]
            held = [(frame, run) for frame, run in rests if len(frame)]

    def close(self) -> None:
        self._file.close()

    def _spill(self) -> None:
        if any(map(len, self._waiting)):
            blocks = pl.concat(self._waiting).sort(self._column).iter_slices(_BLOCK_ROWS)
            run = [
                (self._file.tell(), self._file.write(block.write_ipc(None).getbuffer())) for block in blocks
            ]
            self._runs.append(run[::-1])
        self._waiting = []

    def _topped_up(self, frame: pl.DataFrame, run: list[tuple[int, int]]) -> pl.DataFrame:
        return pl.concat([frame, self._next_block(run)]) if run and len(frame) < _BLOCK_ROWS else frame

    def _next_block(self, run: list[tuple[int, int]]) -> pl.DataFrame:
        offset, length = run.pop()
        self._file.seek(offset)
        return pl.read_ipc(self._file.read(length))
