"""What each product cost on a given date."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from journeyscore.arrays import Floats
from journeyscore.timeline import MICROSECONDS, Event, time_of
from journeyscore.welfare.offers import LARGEST_AMOUNT

_DAY = 86_400 * MICROSECONDS


class DatedCost(NamedTuple):
    product_id: str
    time: int
    cost: float


def items_of(events: Iterable[Event]) -> Iterator[tuple[Event, dict[str, Any]]]:
    """Each mention of a product, with the event that it is in."""
    for event in events:
        for item in event.get("items", ()) if event["type"] == "page" else [event]:
            if "product_id" in item:
                yield event, item


def dated_costs(events: Iterable[Event]) -> Iterator[DatedCost]:
    for event, item in items_of(events):
        if isinstance(cost := item.get("cost"), int | float) and 0 <= cost <= LARGEST_AMOUNT:
            yield DatedCost(item["product_id"], time_of(event), cost)


class CostHistory:
    """Linear between dated costs, and constant before the first and after the last.

    Only a product's last cost of each day is kept, so memory does not grow with traffic.
    """

    def __init__(self, costs: Iterable[DatedCost]) -> None:
        self._numbers: dict[str, int] = {}
        daily: dict[tuple[int, int], tuple[int, float]] = {}
        for product_id, time, cost in costs:
            key = self._numbers.setdefault(product_id, len(self._numbers)), time // _DAY
            daily[key] = max(daily.get(key, (time, cost)), (time, cost))
        rows = np.array([(key[0], *daily[key]) for key in sorted(daily)], dtype=np.float64).reshape(-1, 3)
        self._times, self._costs = rows[:, 1], rows[:, 2]
        self._starts = np.searchsorted(rows[:, 0], np.arange(len(self._numbers) + 1))
        # Complex numbers sort by product and then by time, so one search serves every product.
        self._keys = rows[:, 0] + 1j * self._times

    def at(self, product_ids: Sequence[str], time: int) -> Floats:
        """NaN for a product with no dated cost."""
        numbers = np.array([self._numbers.get(product_id, -1) for product_id in product_ids], dtype=np.int64)
        costs, known = np.full(len(numbers), np.nan), numbers[numbers >= 0]
        first, last = self._starts[known], self._starts[known + 1] - 1
        place = np.searchsorted(self._keys, known + 1j * time, side="right")
        before, after = np.clip(place - 1, first, last), np.clip(place, first, last)
        share = (time - self._times[before]) / np.maximum(self._times[after] - self._times[before], 1)
        costs[numbers >= 0] = self._costs[before] + share * (self._costs[after] - self._costs[before])
        return costs
