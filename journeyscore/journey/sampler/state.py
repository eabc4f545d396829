"""The data cut into shards, and one chain's parameters.

J journeys, I customers, C contexts, D preferences, Q query statistics, L filter levels, K weights a filter.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from journeyscore.arrays import Floats, Ints
from journeyscore.journey.choices import NO_SEARCH, SEARCH_AGAIN, Choices, take_journeys
from journeyscore.journey.query import QueryLayout
from journeyscore.journey.sampler.priors import Priors
from journeyscore.journey.sampler.tiles import Tiles, make_tiles

SHARD_ROWS = 250_000
_ROWS_PER_JOURNEY = 30  # a journey's own cost, apart from its rows

Mapper = Callable[..., Iterable[Any]]
_Result = TypeVar("_Result")


class State(NamedTuple):
    mu: Floats  # [I, D]
    context: Ints  # [J]; z
    theta: Floats  # [C, D]
    query_weights: Floats  # [C, Q]
    log_sticks: Floats  # [2, C − 1]; log V and log(1 − V)
    eta: float
    filter_weights: Floats  # [L, K]
    sigma: Floats  # [D, D]
    wishart_scale: Floats  # [D]; the diagonal of Ψ
    base_mean: Floats  # [D]
    base_variance: Floats  # [D]
    strength: float
    discount: float

    def counts(self) -> Ints:
        return np.bincount(self.context, minlength=len(self.theta))


class Shard(NamedTuple):
    """Whole customers, with their place in the full arrays."""

    choices: Choices
    tiles: Tiles
    customer: Ints  # [journeys]; counted from the shard's first
    journeys: slice
    customers: slice
    steps: slice

    def preferences(self, state: State) -> Floats:
        """β = μ + θ of the shard's journeys."""
        beta = state.mu[self.customers].take(self.customer, axis=0)
        beta += state.theta.take(state.context[self.journeys], axis=0)
        return beta


class Problem(NamedTuple):
    """What stays fixed during a run. Shards depend on the data alone, so results do not depend on who runs them."""

    choices: Choices
    customer: Ints  # [J]
    one_sided: Ints  # the intercepts that the data bound on one side at most
    shards: list[Shard]
    layout: QueryLayout
    priors: Priors
    mapper: Mapper  # like the built-in map

    def without_filters(self) -> "Problem":
        def strip(choices: Choices) -> Choices:
            return choices._replace(filter_used=choices.filter_used[:, :0])

        shards = [shard._replace(choices=strip(shard.choices)) for shard in self.shards]
        return self._replace(choices=strip(self.choices), shards=shards)

    def each(self, task: Callable[[Shard], _Result]) -> list[_Result]:
        return list(self.mapper(task, self.shards))

    def each_seeded(
        self, task: Callable[[Shard, np.random.Generator], _Result], rng: np.random.Generator
    ) -> list[_Result]:
        """Run a task that needs random numbers: each shard gets a stream of its own."""
        streams = [np.random.default_rng(seed) for seed in rng.integers(2**63, size=len(self.shards))]
        return list(self.mapper(task, self.shards, streams))


def make_problem(
    choices: Choices,
    customer_start: Ints,
    *,
    layout: QueryLayout,
    priors: Priors,
    mapper: Mapper = map,
    shard_rows: int = SHARD_ROWS,
) -> Problem:
    customers = len(customer_start) - 1
    customer = np.repeat(np.arange(customers), np.diff(customer_start))
    cost = choices.row_start[choices.set_start[customer_start]] + _ROWS_PER_JOURNEY * customer_start
    targets = np.linspace(0, cost[-1], -(-cost[-1] // shard_rows) + 1)[1:-1]
    shards = []
    for first, stop in pairwise(np.unique([0, *np.searchsorted(cost, targets), customers]).tolist()):
        journeys = slice(int(customer_start[first]), int(customer_start[stop]))
        steps = slice(*choices.step_start[choices.set_start[[journeys.start, journeys.stop]]].tolist())
        part = take_journeys(choices, journeys.start, journeys.stop)
        shards.append(
            Shard(part, make_tiles(part), customer[journeys] - first, journeys, slice(first, stop), steps)
        )
    one_sided = _one_sided(choices, len(priors.base_mean_variance) - choices.x.shape[1])
    return Problem(choices, customer, one_sided, shards, layout, priors, mapper)


def _one_sided(choices: Choices, intercepts: int) -> Ints:
    """The intercepts whose alternatives never win or never lose: everyone buys, say, or no one searches again."""
    product, search = (
        np.repeat(index, np.diff(choices.step_start)) for index in (choices.intercept, choices.search)
    )
    offered = np.bincount(np.append(product, search[search != NO_SEARCH]), minlength=intercepts)
    winners = np.append(product[choices.chosen >= 0], search[choices.chosen == SEARCH_AGAIN])
    won = np.bincount(winners, minlength=intercepts)
    return np.flatnonzero((won == 0) | (won == offered))


def join(parts: Iterable[tuple[Any, ...]]) -> list[Any]:
    """Concatenate the shards' results, field by field."""
    return [np.concatenate(field) if field[1:] else field[0] for field in zip(*parts, strict=True)]
