"""Sorting more strings than memory holds, with no Python work for each."""

import marshal
from bisect import bisect_right
from collections.abc import Iterator
from tempfile import TemporaryFile

_RUN_CHARACTERS = 64_000_000
_BLOCK = 1000  # strings; a merge holds one block of each run


class TextSorter:
    """Sorted runs go to a temporary file, and are merged a block at a time."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115
        self._runs: list[list[tuple[int, int]]] = []  # each block's offset and length
        self._waiting: list[str] = []
        self._characters = 0

    def add(self, strings: list[str]) -> None:
        self._waiting += strings
        self._characters += sum(map(len, strings))
        if self._characters > _RUN_CHARACTERS:
            self._spill()

    def in_order(self) -> Iterator[list[str]]:
        """All that was added, in lists of no particular length."""
        self._spill()
        runs = [self._blocks(run) for run in self._runs]
        held = [next(run) for run in runs]
        while runs:
            # No run has anything unread that comes before the end of its block.
            limit, merged = min(block[-1] for block in held), []
            for index in reversed(range(len(runs))):
                cut = bisect_right(held[index], limit)
                merged += held[index][:cut]
                held[index] = held[index][cut:] or next(runs[index], [])
                if not held[index]:
                    del held[index], runs[index]
            merged.sort()
            yield merged

    def close(self) -> None:
        self._file.close()

    def _spill(self) -> None:
        self._waiting.sort()
        starts = range(0, len(self._waiting), _BLOCK)
        blocks = (marshal.dumps(self._waiting[start : start + _BLOCK], 2) for start in starts)
        if run := [(self._file.tell(), self._file.write(block)) for block in blocks]:
            self._runs.append(run)
        self._waiting, self._characters = [], 0

    def _blocks(self, run: list[tuple[int, int]]) -> Iterator[list[str]]:
        for offset, length in run:
            self._file.seek(offset)
            yield marshal.loads(self._file.read(length))
