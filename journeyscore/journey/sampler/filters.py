"""Filter weights given the preferences: one probit regression for each level (steps 9 to 11)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from journeyscore.arrays import Floats, inner_kernel
from journeyscore.journey.choices import FILTER_CONTROLS, UNOBSERVED, Choices
from journeyscore.journey.likelihood import filter_index, log_cdf
from journeyscore.journey.sampler import langevin
from journeyscore.journey.sampler.batches import accept
from journeyscore.journey.sampler.fit import Fit
from journeyscore.journey.sampler.state import Problem, Shard, State, join

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


class Regressors(NamedTuple):
    """What a shard's filter decisions are regressed on."""

    controls: Floats  # [L, journeys, FILTER_CONTROLS]
    tastes: Floats  # [journeys, P]; βx

    @classmethod
    def of(cls, shard: Shard, state: State) -> "Regressors":
        controls = shard.choices.filter_controls.transpose(1, 0, 2).astype(np.float64, order="C")
        return cls(controls, shard.preferences(state)[:, -shard.choices.x.shape[1] :])

    def control_index(self, weights: Floats) -> Floats:
        """α0 + w'αw, [journeys, L]."""
        return (self.controls @ weights[:, :FILTER_CONTROLS, None])[:, :, 0].T

    def mean_utility(self, weights: Floats) -> Floats:
        """α0 + w'αw + βx'αβ, [journeys, L]."""
        return np.ascontiguousarray(
            self.tastes @ weights[:, FILTER_CONTROLS:].T + self.control_index(weights)
        )

    def project(self, values: Floats) -> Floats:
        """The regressors times `values` [journeys, L], summed over journeys: [L, K]."""
        return np.hstack([(values.T[:, None, :] @ self.controls)[:, 0], values.T @ self.tastes])

    def gram(self, weights: Floats) -> Floats:
        """The regressors' outer products times `weights` [journeys, L], summed over journeys: [L, K, K]."""
        size = self.tastes.shape[1]
        weighted = (self.controls * weights.T[:, :, None]).transpose(0, 2, 1)
        cross = weighted @ self.tastes
        outer = (self.tastes[:, :, None] * self.tastes[:, None, :]).reshape(-1, size * size)
        inner = (weights.T @ outer).reshape(-1, size, size)
        return np.block([[weighted @ self.controls, cross], [cross.transpose(0, 2, 1), inner]])


@inner_kernel
def _probit_terms(
    choices: Choices, beta: Floats, weights: Floats, log_likelihood: Floats, slope: Floats, gradient: Floats
) -> None:
    offset = beta.shape[1] - choices.x.shape[1]
    for journey in range(len(beta)):
        for level in range(len(weights)):
            if choices.filter_used[journey, level] == UNOBSERVED:
                continue
            sign = 2.0 * choices.filter_used[journey, level] - 1.0
            z = sign * filter_index(choices, journey, level, beta[journey], weights)
            log_probability = log_cdf(z)
            ratio = sign * math.exp(-0.5 * z * z - _HALF_LOG_TWO_PI - log_probability)
            log_likelihood[journey, level], slope[journey, level] = log_probability, ratio
            for c in range(FILTER_CONTROLS):
                gradient[level, c] += ratio * choices.filter_controls[journey, level, c]
            for p in range(choices.x.shape[1]):
                gradient[level, np.uint64(FILTER_CONTROLS + p)] += (
                    ratio * beta[journey, np.uint64(offset + p)]
                )


def _evaluate(problem: Problem, state: State) -> tuple[Floats, Floats, Floats]:
    """Log-likelihoods [J, L], their slopes in the index [J, L], and the log posterior's gradient [L, K]."""

    def task(shard: Shard) -> tuple[Floats, Floats, Floats]:
        log_likelihood, slope = np.zeros((2, *shard.choices.filter_used.shape))
        beta, gradient = shard.preferences(state), np.zeros(state.filter_weights.shape)
        _probit_terms(shard.choices, beta, state.filter_weights, log_likelihood, slope, gradient)
        return log_likelihood, slope, gradient[None]

    log_likelihood, slope, gradients = join(problem.each(task))
    return (
        log_likelihood,
        slope,
        gradients.sum(axis=0) - state.filter_weights / problem.priors.filter_variance,
    )


def taste_rows(state: State) -> Floats:
    """Each filter's αβ as a row over all of β, [L, D]."""
    tastes = state.filter_weights[:, FILTER_CONTROLS:]
    rows = np.zeros((len(tastes), len(state.sigma)))
    rows[:, -tastes.shape[1] :] = tastes
    return rows


def with_filters(curvature: NDArray[Any], weights: NDArray[Any], state: State) -> NDArray[Any]:
    """`curvature` [N, D, D] plus each filter's αβ·αβ' times `weights` [N, L]."""
    if not weights.size:
        return curvature
    rows = taste_rows(state).astype(curvature.dtype)
    outer = (rows[:, :, None] * rows[:, None, :]).reshape(len(rows), -1)
    added = (weights.astype(curvature.dtype) @ outer).reshape(curvature.shape)
    added += curvature
    return added


def intercept_slopes(problem: Problem, state: State) -> Floats:
    """The log-likelihood's derivative in each α0, [L]."""
    return _evaluate(problem, state)[1].sum(axis=0)


def index_curvature(problem: Problem, state: State) -> Floats:
    """Minus the second derivative of each decision's log-likelihood in its index, [J, L]."""
    index = problem.each(lambda shard: Regressors.of(shard, state).mean_utility(state.filter_weights))
    slope = _evaluate(problem, state)[1]
    return slope * (slope + np.concatenate(index))


def weight_precision(problem: Problem, state: State, weights: NDArray[Any]) -> Floats:
    """The precision [L, K, K] of each level's weights, when its decisions weigh `weights` [J, L]."""
    grams = problem.each(lambda shard: Regressors.of(shard, state).gram(weights[shard.journeys]))
    return sum(grams) + np.diag(1 / problem.priors.filter_variance)


def newton_filter_weights(problem: Problem, state: State) -> Floats:
    """The filter weights after one Newton step towards their mode."""
    precision = weight_precision(problem, state, index_curvature(problem, state))
    return state.filter_weights + np.linalg.solve(precision, _evaluate(problem, state)[2][..., None])[..., 0]


def move_filters(
    problem: Problem, state: State, fit: Fit, curvature: Floats, step: float, rng: np.random.Generator
) -> tuple[State, Fit, float, Floats]:
    """Each level is accepted on its own. Patching the fit, and returning `intercept_slopes` too, saves passes."""
    old = state.filter_weights
    log_likelihood, slope, gradient = _evaluate(problem, state)
    precision = weight_precision(problem, state, curvature)
    proposal = langevin.propose(precision, gradient, langevin.vary_steps(step, len(old), rng), rng)
    new = old + proposal.change
    new_log_likelihood, new_slope, new_gradient = _evaluate(problem, state._replace(filter_weights=new))
    gain = new_log_likelihood - log_likelihood
    log_prior_gain = 0.5 * (old**2 - new**2) @ (1 / problem.priors.filter_variance)
    taken = accept(gain.sum(axis=0) + log_prior_gain + langevin.log_hastings(proposal, new_gradient), rng)

    taste_gradient = new_slope[:, taken] @ new[taken, FILTER_CONTROLS:]
    taste_gradient -= slope[:, taken] @ old[taken, FILTER_CONTROLS:]
    patched = fit.gradient.copy()
    patched[:, -taste_gradient.shape[1] :] += taste_gradient
    fit = Fit(fit.log_likelihood + gain[:, taken].sum(axis=1), patched, fit.eta_slope)
    state = state._replace(filter_weights=np.where(taken[:, None], new, old))
    return state, fit, float(taken.mean()), np.where(taken, new_slope.sum(axis=0), slope.sum(axis=0))
