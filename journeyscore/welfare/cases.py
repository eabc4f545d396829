"""A bounded sample of a log's finished journeys, each as the model sees it and with the costs of its day."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, Protocol

import numpy as np

from journeyscore.timeline import (
    SHOPPING_TYPES,
    Event,
    by_customer,
    first_remembered,
    status_at,
    time_of,
)
from journeyscore.welfare.costs import CostHistory, DatedCost, dated_costs, items_of
from journeyscore.welfare.coupon import AnyOutlook

Journey = Sequence[Event]


class Model(Protocol):
    """Either engine."""

    def summarise(self, earlier: Sequence[Journey], *, start: int) -> Any: ...

    def outlook(self, events: Journey, history: Any, *, inactive: bool) -> AnyOutlook: ...


class Case(NamedTuple):
    customer: int
    weight: float  # how many of the log's journeys this one stands for
    outlook: AnyOutlook
    sales: list[tuple[Event, float]]  # each purchase, and its product's cost or NaN


class _Drawn(NamedTuple):
    priority: float
    journey_id: str
    uncosted: frozenset[str]


class Sample:
    """Up to `size` journeys with a purchase and as many without, since buyers can be rare.

    `journeys` are read twice, each customer's together and oldest first.
    """

    def __init__(self, journeys: Iterable[Journey], *, size: int, seed: int) -> None:
        self._journeys = list(journeys) if isinstance(journeys, Iterator) else journeys
        rng = np.random.default_rng(seed)
        self._now, counts = 0, [0, 0]
        drawn: list[list[_Drawn]] = [[], []]
        for journey in self._journeys:
            if not any(event["type"] in SHOPPING_TYPES for event in journey):
                continue
            self._now = max(self._now, time_of(journey[-1]))
            bought = any(event["type"] == "purchase" for event in _without_win_back(journey))
            counts[bought] += 1
            heap, priority = drawn[bought], rng.random()
            if len(heap) < size or priority > heap[0].priority:
                entry = _Drawn(priority, journey[0]["journey_id"], _uncosted(journey))
                (heapq.heappush if len(heap) < size else heapq.heapreplace)(heap, entry)
        self.total = sum(counts)
        self._weights = {
            each.journey_id: count / len(heap)
            for count, heap in zip(counts, drawn, strict=True)
            for each in heap
        }
        self._uncosted = {product_id for each in chain(*drawn) for product_id in each.uncosted}

    def cases(
        self, model: Model, catalog_costs: Iterable[DatedCost], *, inactivity_seconds: float, unseen: bool
    ) -> Iterator[Case]:
        """`unseen` says that the model can offer products which a journey never named."""
        kept: list[tuple[int, Journey, Any]] = []

        def read() -> Iterator[DatedCost]:
            for customer, own in enumerate(by_customer(self._journeys)):
                for index, journey in enumerate(own):
                    yield from dated_costs(journey)
                    if journey[0]["journey_id"] not in self._weights:
                        continue
                    if status_at(journey, self._now, inactivity_seconds) != "open":
                        history = model.summarise(
                            own[first_remembered(index) : index], start=time_of(journey[0])
                        )
                        kept.append((customer, _without_win_back(journey), history))

        found = chain(catalog_costs, read())
        costs = CostHistory(each for each in found if unseen or each.product_id in self._uncosted)
        for customer, journey, history in kept:
            outlook = model.outlook(journey, history, inactive=True)
            yield Case(customer, self._weights[journey[0]["journey_id"]], *_costed(outlook, journey, costs))


def _without_win_back(journey: Journey) -> Journey:
    """One whom a coupon brought back would have stayed away without it."""
    for index, event in enumerate(journey):
        if event["type"] == "purchase":
            return journey[: index or None] if event.get("coupon_mode") == "abandoned" else journey
    return journey


def _uncosted(journey: Journey) -> frozenset[str]:
    named = frozenset(item["product_id"] for _, item in items_of(journey))
    return named - {each.product_id for each in dated_costs(journey)}


def _costed(
    outlook: AnyOutlook, journey: Journey, history: CostHistory
) -> tuple[AnyOutlook, list[tuple[Event, float]]]:
    """A cost that the journey itself states comes first, then the dated one, then the model's."""
    purchases = [event for event in journey if event["type"] == "purchase"]
    ids, count = (
        [*outlook.product_ids, *(event["product_id"] for event in purchases)],
        len(outlook.product_ids),
    )
    time = max(time_of(event) for event in journey if event["type"] in SHOPPING_TYPES)
    stated = {each.product_id: each.cost for each in dated_costs(journey)}
    costs = np.array([stated.get(product_id, np.nan) for product_id in ids], dtype=np.float64)
    costs = np.where(np.isnan(costs), history.at(ids, time), costs)
    listed = np.where(np.isnan(costs[:count]), outlook.costs, costs[:count])
    capped = np.where(listed > outlook.prices, outlook.prices, listed)
    return replace(outlook, costs=capped), list(zip(purchases, costs[count:].tolist(), strict=True))
