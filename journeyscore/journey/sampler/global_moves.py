"""Steps 7, 8 and 15 with the latent utilities integrated out. Each move costs one pass over the data."""

import numpy as np

from journeyscore.arrays import Floats
from journeyscore.journey.sampler import langevin
from journeyscore.journey.sampler.batches import accept, sum_by_group
from journeyscore.journey.sampler.curvature import Curvature
from journeyscore.journey.sampler.filters import taste_rows
from journeyscore.journey.sampler.fit import Fit, evaluate
from journeyscore.journey.sampler.state import Problem, State


def move_contexts(
    problem: Problem, state: State, fit: Fit, curvature: Curvature, step: float, rng: np.random.Generator
) -> tuple[State, Fit, float]:
    """A Langevin move of every θ, each accepted on its own."""
    context, contexts = state.context, len(state.theta)

    def target(theta: Floats, fit: Fit) -> tuple[Floats, Floats]:
        pull = (theta - state.base_mean) / state.base_variance
        log_prior = -0.5 * (pull * (theta - state.base_mean)).sum(axis=1)
        log_density = sum_by_group(fit.log_likelihood, context, contexts) + log_prior
        return log_density, sum_by_group(fit.gradient, context, contexts) - pull

    log_density, gradient = target(state.theta, fit)
    precision = curvature.of_contexts(state) + np.diag(1 / state.base_variance)
    proposal = langevin.propose(precision, gradient, langevin.vary_steps(step, contexts, rng), rng)
    theta = state.theta + proposal.change
    after = evaluate(problem, state._replace(theta=theta))
    new_log_density, new_gradient = target(theta, after)
    taken = accept(new_log_density - log_density + langevin.log_hastings(proposal, new_gradient), rng)
    state = state._replace(theta=np.where(taken[:, None], theta, state.theta))
    return state, fit.updated(taken[context], after), float(taken[context].mean())


def shift_population(state: State, change: Floats) -> State:
    """Add `change` [D + 1] to every θ and μ0, and its last entry to η. α0 keeps the filters' odds as they are."""
    shift, filter_weights = change[:-1], state.filter_weights.copy()
    filter_weights[:, 0] -= taste_rows(state) @ shift
    return state._replace(
        theta=state.theta + shift,
        base_mean=state.base_mean + shift,
        eta=float(state.eta + change[-1]),
        filter_weights=filter_weights,
    )


def population_target(
    problem: Problem, state: State, fit: Fit, filter_slopes: Floats
) -> tuple[float, Floats]:
    """The log posterior along `shift_population`, and its gradient. `filter_slopes` [L] are those in α0."""
    priors, intercepts = problem.priors, state.filter_weights[:, 0]
    position = np.append(state.base_mean, state.eta)
    pull = position / np.append(priors.base_mean_variance, priors.eta_variance)
    intercept_pull = intercepts / priors.filter_variance[0]
    gradient = fit.total_gradient() - pull
    gradient[:-1] -= (filter_slopes - intercept_pull) @ taste_rows(state)
    return fit.log_likelihood.sum() - 0.5 * (pull @ position + intercept_pull @ intercepts), gradient


def move_population(
    problem: Problem,
    state: State,
    fit: Fit,
    filter_slopes: Floats,
    curvature: Curvature,
    step: float,
    rng: np.random.Generator,
) -> tuple[State, Fit, float]:
    """Shift all contexts, move η, and stretch μ, Σ and Ψ along each axis, all at once.

    Alone, η is pinned by the click intercepts, and step 15 crawls when a customer's clicks say little about μ.
    Write Ψ = E[Ψ]·r² and μ = r·ξ: r is standard normal a priori, and β is linear in it. Its sign is a symmetry.
    """
    size = len(state.sigma)
    scale = np.sqrt(state.wishart_scale / problem.priors.wishart_scale_mean)
    standard = state.mu / scale

    def target(state: State, fit: Fit, scale: Floats) -> tuple[float, Floats]:
        log_density, gradient = population_target(problem, state, fit, filter_slopes)
        scale_gradient = (fit.gradient * standard[problem.customer]).sum(axis=0) - scale
        return log_density - 0.5 * float(scale @ scale), np.append(gradient, scale_gradient)[None]

    log_density, gradient = target(state, fit, scale)
    precision = curvature.of_population(state, standard)[None]
    proposal = langevin.propose(precision, gradient, langevin.vary_steps(step, 1, rng), rng)
    shift, scale_change = np.split(proposal.change[0], [size + 1])
    stretch = 1 + scale_change / scale
    new = shift_population(state, shift)._replace(
        mu=state.mu * stretch,
        sigma=state.sigma * np.outer(stretch, stretch),
        wishart_scale=state.wishart_scale * stretch**2,
    )
    after = evaluate(problem, new)
    new_log_density, new_gradient = target(new, after, scale + scale_change)
    if accept(new_log_density - log_density + langevin.log_hastings(proposal, new_gradient), rng)[0]:
        return new, after, 1.0
    return state, fit, 0.0
