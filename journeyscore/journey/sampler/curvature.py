"""The preconditioners of the integrated moves. They are measured during warm-up and then frozen."""

from typing import NamedTuple

import numpy as np

from journeyscore.arrays import Floats, Floats32, Ints
from journeyscore.journey.sampler.batches import sum_by_group
from journeyscore.journey.sampler.filters import index_curvature, with_filters
from journeyscore.journey.sampler.fit import evaluate, journey_curvature
from journeyscore.journey.sampler.state import Problem, State

_NUDGE = 0.02
# A one-sided intercept's posterior is flat up to a wall. It has a move of its own; small steps in the population's
# move stop it from getting that refused, and the curvature that the approximation gives it is mostly error.
_ONE_SIDED_PRECISION, _ONE_SIDED_DAMPING = 30.0, 0.2


class Curvature(NamedTuple):
    """The filters' share is kept apart, because it changes with their weights, which can wander far."""

    journey: Floats32  # [J, D, D]; of the clicks and purchase, in β
    customer: Floats32  # [I, D, D]; the same, summed
    population: Floats  # [D + 1, D + 1]; in a shift of every θ, and η; with their priors
    filters: Floats  # [J, L]; of each filter decision, in its index

    def of_journeys(self, state: State) -> Floats32:
        return with_filters(self.journey, self.filters, state)

    def of_contexts(self, state: State) -> Floats:
        own = sum_by_group(self.journey, state.context, len(state.theta))
        return with_filters(own, sum_by_group(self.filters, state.context, len(own)), state)

    def of_population(self, state: State, standard: Floats, one_sided: Ints) -> Floats:
        """`population`, bordered by the curvature in the scale r of μ = r·standard; [2D + 1, 2D + 1]."""
        size, single = len(state.sigma), standard.astype(np.float32)
        scaled = self.customer * single[:, None, :]
        mixed = scaled.sum(axis=0, dtype=np.float64)
        inner = (single.T[:, None, :] @ scaled.transpose(1, 0, 2))[:, 0].astype(np.float64)
        filters = with_filters(np.zeros((1, size, size)), self.filters.sum(axis=0, keepdims=True), state)[0]
        inner += filters * (standard.T @ standard) / len(standard) + np.diag(1 + 1e-4 * np.diag(inner))
        # To the scale, a change in η looks like the shift of β that best imitates it.
        cross = self.population[:, :size] @ np.linalg.solve(self.population[:size, :size], mixed)
        floor = np.zeros(size + 1)
        floor[one_sided] = _ONE_SIDED_PRECISION
        return np.block([[self.population + np.diag(floor), cross], [cross.T, inner]])


def measure_curvature(problem: Problem, state: State, earlier: Curvature | None = None) -> Curvature:
    """The curvature at `state`. Once a chain is under way, it is averaged with the `earlier` one."""
    unfiltered = problem.without_filters()
    journey = journey_curvature(unfiltered, state)
    total = journey.sum(axis=0, dtype=np.float64)
    total += 1e-5 * np.diag(np.diag(total))  # single precision must not make collinear columns indefinite
    if earlier is not None:
        journey[:, problem.one_sided] *= _ONE_SIDED_DAMPING
        journey[:, :, problem.one_sided] *= _ONE_SIDED_DAMPING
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
