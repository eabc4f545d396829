"""Most columns repeat a few values, so each spelling is read once and then looked up."""

from collections.abc import Callable, Mapping, Sequence
from operator import getitem, itemgetter
from typing import Any

_MOST_CELLS = 500_000  # in all of a table's columns together

Cells = Sequence[Any]


class Caches:
    """One table's. All are emptied when they are full."""

    def __init__(self) -> None:
        self._caches: list[_Cache] = []
        self._cells = 0

    def reader(self, column: int, read: Callable[[Any], Any]) -> "CachedReader":
        self._caches.append(cache := _Cache(read, self._make_room))
        return CachedReader(column, cache)

    def _make_room(self) -> None:
        self._cells += 1
        if self._cells > _MOST_CELLS:
            self._cells = 0
            for cache in self._caches:
                cache.clear()


class _Cache(dict[str, Any]):
    def __init__(self, read: Callable[[Any], Any], make_room: Callable[[], None]) -> None:
        self._read, self._make_room = read, make_room

    def __missing__(self, cell: str) -> Any:
        self._make_room()
        self[cell] = value = self._read(cell)
        return value


class CachedReader:
    def __init__(self, column: int, cache: Mapping[str, Any]) -> None:
        self.column, self.cache = column, cache

    def __call__(self, row: Cells) -> Any:
        return self.cache[row[self.column]]


def together(readers: Sequence[Callable[[Cells], Any]]) -> Callable[[Cells], list[Any]]:
    """Reads several values of a row. If all are cached, that takes no call into Python for each."""
    cached = [each for each in readers if isinstance(each, CachedReader)]
    if len(cached) < max(2, len(readers)):
        return lambda row: [read(row) for read in readers]
    caches, cells_of = [each.cache for each in cached], itemgetter(*(each.column for each in cached))
    return lambda row: list(map(getitem, caches, cells_of(row)))
