"""The preconditioners of the integrated moves. They are measured during warm-up and then frozen."""

from typing import NamedTuple

import numpy as np

from journeyscore.arrays import Floats, Floats32
from journeyscore.journey.sampler.batches import sum_by_group
from journeyscore.journey.sampler.filters import filter_curvature
from journeyscore.journey.sampler.fit import Fit, evaluate, journey_curvature
from journeyscore.journey.sampler.state import Problem, State

_NUDGE = 0.02


class Curvature(NamedTuple):
    journey: Floats32  # [J, D, D]; of the likelihood in β
    customer: Floats32  # [I, D, D]; the same, summed
    population: Floats  # [D + 1, D + 1]; of the posterior in a shift of every θ, and η
    spread: Floats  # [D, D]; of the posterior in each column of Σ's square root
    filters: Floats  # [L, K, K]; of the posterior in a filter's weights


def measure_curvature(
    problem: Problem, state: State, fit: Fit, earlier: Curvature | None = None
) -> Curvature:
    """The curvature at `state`, averaged with an earlier one."""
    journey = journey_curvature(problem, state)
    total = journey.sum(axis=0, dtype=np.float64)
    total += 1e-5 * np.diag(np.diag(total))  # single precision must not make collinear columns indefinite
    customer = np.concatenate(
        [
            sum_by_group(journey[shard.journeys], shard.customer, shard.customer[-1] + 1).astype(np.float32)
            for shard in problem.shards
        ]
    )
    latest = Curvature(
        journey=journey,
        customer=customer,
        population=_population_curvature(problem, state, fit, total),
        spread=total + 1.5 * problem.priors.sigma_degrees * np.linalg.inv(state.sigma),
        filters=filter_curvature(problem, state),
    )
    if earlier is not None:
        for new, old in zip(latest, earlier, strict=True):
            new += old
            new *= 0.5
    return latest


def _population_curvature(problem: Problem, state: State, fit: Fit, total: Floats) -> Floats:
    """Border the curvature in β with η's row, by finite differences.

    η and the click intercepts nearly cancel. Measuring along the ridge between them, rather than along η, keeps
    the matrix positive definite and its weakest direction accurate.
    """

    def bend(direction: Floats) -> Floats:
        nudged = state._replace(theta=state.theta + _NUDGE * direction, eta=state.eta + _NUDGE)
        return (fit.total_gradient() - evaluate(problem, nudged).total_gradient()) / _NUDGE

    priors = problem.priors
    inner = total + np.diag(1 / priors.base_mean_variance)
    cross = bend(np.zeros(len(total)))[:-1]
    ridge = -np.linalg.solve(inner, cross)
    along = max(bend(ridge) @ np.append(ridge, 1.0), 0.0)
    along += ridge**2 @ (1 / priors.base_mean_variance) + 1 / priors.eta_variance
    return np.block([[inner, cross[:, None]], [cross, along - ridge @ cross]])
