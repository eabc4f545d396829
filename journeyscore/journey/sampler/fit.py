"""Passes over the data with the latent utilities integrated out: likelihood, gradient and curvature."""

from typing import NamedTuple

import numpy as np

from journeyscore.arrays import Bools, Floats, Floats32, Ints, inner_kernel
from journeyscore.journey.choices import Choices
from journeyscore.journey.likelihood import Work, journey_expansion, make_work
from journeyscore.journey.sampler.state import Problem, Shard, State, join


class Fit(NamedTuple):
    """Each journey's log-likelihood and its derivatives, carried along so that a move costs one pass."""

    log_likelihood: Floats  # [J]
    gradient: Floats  # [J, D]; in β
    eta_slope: Floats  # [J]

    def part(self, journeys: slice) -> "Fit":
        return Fit(*(field[journeys] for field in self))

    def updated(self, taken: Bools, other: "Fit") -> "Fit":
        """`other` for the journeys that are taken, and this fit for the rest."""
        return Fit(
            np.where(taken, other.log_likelihood, self.log_likelihood),
            np.where(taken[:, None], other.gradient, self.gradient),
            np.where(taken, other.eta_slope, self.eta_slope),
        )

    def total_gradient(self) -> Floats:
        """[D + 1]; in a shift of every β, then in η."""
        return np.append(self.gradient.sum(axis=0), self.eta_slope.sum())


@inner_kernel
def _expand(
    choices: Choices,
    journeys: Ints,
    beta: Floats,
    eta: float,
    filter_weights: Floats,
    work: Work,
    order: int,
    fit: Fit,
    precision: Floats,
    curvature: Floats32,
) -> None:
    for n in range(len(journeys)):
        fit.log_likelihood[n], fit.eta_slope[n] = journey_expansion(
            choices, journeys[n], beta[n], eta, filter_weights, work, order, fit.gradient[n], precision
        )
        if order > 1:
            for a in range(len(precision)):
                for b in range(a + 1):
                    curvature[n, a, b] = curvature[n, b, a] = precision[a, b]
                    precision[a, b] = 0.0


def _pass(shard: Shard, journeys: Ints, beta: Floats, state: State, order: int) -> tuple[Fit, Floats32]:
    count, size = beta.shape
    fit = Fit(np.empty(count), np.zeros((count, size)), np.empty(count))
    curvature = np.empty((count if order > 1 else 0, size, size), np.float32)
    work, precision = make_work(shard.choices, size), np.zeros((size, size))
    eta, weights = float(state.eta), state.filter_weights
    _expand(shard.choices, journeys, beta, eta, weights, work, order, fit, precision, curvature)
    return fit, curvature


def evaluate_shard(shard: Shard, beta: Floats, state: State, journeys: Ints | None = None) -> Fit:
    """The fit of a shard's journeys (by default all) at the given β, and the state's η and filter weights."""
    return _pass(shard, np.arange(len(beta)) if journeys is None else journeys, beta, state, 1)[0]


def evaluate(problem: Problem, state: State) -> Fit:
    return Fit(*join(problem.each(lambda shard: evaluate_shard(shard, shard.preferences(state), state))))


def journey_curvature(problem: Problem, state: State) -> Floats32:
    """About minus each journey's Hessian in β, [J, D, D]."""

    def measure(shard: Shard) -> Floats32:
        return _pass(shard, np.arange(len(shard.customer)), shard.preferences(state), state, 2)[1]

    return np.concatenate(problem.each(measure))
