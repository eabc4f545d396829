"""The preconditioners of the integrated moves. They are measured during warm-up and then frozen."""

from typing import NamedTuple

import numpy as np

from journeyscore.arrays import Floats, Floats32
from journeyscore.journey.sampler.batches import sum_by_group
from journeyscore.journey.sampler.filters import index_curvature, with_filters
from journeyscore.journey.sampler.fit import evaluate, journey_curvature
from journeyscore.journey.sampler.state import Problem, Shard, State

_NUDGE = 0.02
# If no one searches again, or everyone buys, that intercept's posterior is flat up to a wall. Keeping its moves
# to about a third of the noise stops it from getting the whole population's move refused.
_LEAST_SHIFT_PRECISION = 10.0


class Curvature(NamedTuple):
    """The filters' share is kept apart, because it changes with their weights, which can wander far."""

    journey: Floats32  # [J, D, D]; of the clicks and purchase, in β
    customer: Floats32  # [I, D, D]; the same, summed
    population: Floats  # [D + 1, D + 1]; in a shift of every θ, and η; with their priors
    filters: Floats  # [J, L]; of each filter decision, in its index

    def of_journeys(self, state: State, journeys: slice) -> Floats32:
        return with_filters(self.journey[journeys], self.filters[journeys], state)

    def of_customers(self, state: State, shard: Shard) -> Floats32:
        own = self.customer[shard.customers]
        return with_filters(own, sum_by_group(self.filters[shard.journeys], shard.customer, len(own)), state)

    def of_contexts(self, state: State) -> Floats:
        own = sum_by_group(self.journey, state.context, len(state.theta))
        return with_filters(own, sum_by_group(self.filters, state.context, len(own)), state)

    def of_population(self, state: State, standard: Floats) -> Floats:
        """`population`, bordered by the curvature in the scale r of μ = r·standard; [2D + 1, 2D + 1]."""
        size, single = len(state.sigma), standard.astype(np.float32)
        scaled = self.customer * single[:, None, :]
        mixed = scaled.sum(axis=0, dtype=np.float64)
        inner = (single.T[:, None, :] @ scaled.transpose(1, 0, 2))[:, 0].astype(np.float64)
        filters = with_filters(np.zeros((1, size, size)), self.filters.sum(axis=0, keepdims=True), state)[0]
        inner += filters * (standard.T @ standard) / len(standard) + np.diag(1 + 1e-4 * np.diag(inner))
        # To the scale, a change in η looks like the shift of β that best imitates it.
        cross = self.population[:, :size] @ np.linalg.solve(self.population[:size, :size], mixed)
        floor = np.diag(np.append(np.full(size, _LEAST_SHIFT_PRECISION), 0.0))
        return np.block([[self.population + floor, cross], [cross.T, inner]])


def measure_curvature(problem: Problem, state: State, earlier: Curvature | None = None) -> Curvature:
    """The curvature at `state`, averaged with an earlier one."""
    unfiltered = problem.without_filters()
    journey = journey_curvature(unfiltered, state)
    total = journey.sum(axis=0, dtype=np.float64)
    total += 1e-5 * np.diag(np.diag(total))  # single precision must not make collinear columns indefinite
    customer = [
        sum_by_group(journey[shard.journeys], shard.customer, shard.customer[-1] + 1).astype(np.float32)
        for shard in problem.shards
    ]
    latest = Curvature(
        journey=journey,
        customer=np.concatenate(customer),
        population=_population_curvature(unfiltered, state, total),
        filters=index_curvature(problem, state),
    )
    if earlier is not None:
        for name in Curvature._fields:
            values = getattr(latest, name)
            values += getattr(earlier, name)
            values *= 0.5
    return latest


def _population_curvature(problem: Problem, state: State, total: Floats) -> Floats:
    """Border the curvature in β with η's row, by finite differences.

    η and the click intercepts nearly cancel. Measuring along the ridge between them, rather than along η,
    keeps the matrix positive definite and its weakest direction accurate.
    """
    gradient = evaluate(problem, state).total_gradient()

    def bend(direction: Floats) -> Floats:
        nudged = state._replace(theta=state.theta + _NUDGE * direction, eta=state.eta + _NUDGE)
        return (gradient - evaluate(problem, nudged).total_gradient()) / _NUDGE

    priors = problem.priors
    inner = total + np.diag(1 / priors.base_mean_variance)
    cross = bend(np.zeros(len(total)))[:-1]
    ridge = -np.linalg.solve(inner, cross).astype(float)
    along = max(bend(ridge) @ np.append(ridge, 1.0), 0.0)
    along += ridge**2 @ (1 / priors.base_mean_variance) + 1 / priors.eta_variance
    return np.block([[inner, cross[:, None]], [cross, along - ridge @ cross]])
