"""Steps 7, 8 and 15 with the latent utilities integrated out. Each move costs one pass over the data."""

import numpy as np

from journeyscore.arrays import Floats
from journeyscore.journey.sampler import langevin
from journeyscore.journey.sampler.batches import accept, sum_by_group
from journeyscore.journey.sampler.curvature import Curvature
from journeyscore.journey.sampler.filters import intercept_slopes, taste_rows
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
    problem: Problem, state: State, fit: Fit, curvature: Curvature, step: float, rng: np.random.Generator
) -> tuple[State, Fit, float]:
    """Move η and all contexts together: alone, η is pinned by the click intercepts."""
    filter_slopes = intercept_slopes(problem, state)
    log_density, gradient = population_target(problem, state, fit, filter_slopes)
    steps = langevin.vary_steps(step, 1, rng)
    proposal = langevin.propose(curvature.population[None].copy(), gradient[None], steps, rng)
    new = shift_population(state, proposal.change[0])
    after = evaluate(problem, new)
    new_log_density, new_gradient = population_target(problem, new, after, filter_slopes)
    if accept(new_log_density - log_density + langevin.log_hastings(proposal, new_gradient[None]), rng)[0]:
        return new, after, 1.0
    return state, fit, 0.0


def move_spread(
    problem: Problem, state: State, fit: Fit, curvature: Curvature, step: float, rng: np.random.Generator
) -> tuple[State, Fit, float]:
    """Write Σ = RR' and μ = Rξ, and move the square matrix R with ξ held still.

    Step 15 alone crawls when a customer's clicks say little about μ; this move is fast in just that case. The
    proposal commutes with rotations of R, so starting from the Cholesky factor loses nothing.
    """
    priors, size = problem.priors, len(state.sigma)
    root = np.linalg.cholesky(state.sigma)
    standard = state.mu @ np.linalg.inv(root).T

    def target(root: Floats, fit: Fit) -> tuple[float, Floats]:
        """The log posterior of R, and its gradient with one row for each column of R."""
        inverse, power = np.linalg.inv(root), priors.sigma_degrees + size
        whitened_scale = (inverse * priors.sigma_scale) @ inverse.T
        log_prior = -power * np.linalg.slogdet(root)[1] - 0.5 * np.trace(whitened_scale)
        gradient = standard.T @ sum_by_group(fit.gradient, problem.customer, len(standard))
        return fit.log_likelihood.sum() + log_prior, gradient + whitened_scale @ inverse - power * inverse

    log_density, gradient = target(root, fit)
    steps = langevin.vary_steps(step, 1, rng)
    proposal = langevin.propose(
        np.repeat(curvature.of_spread(state)[None], size, axis=0), gradient, steps, rng
    )
    root = root + proposal.change.T
    new = state._replace(mu=standard @ root.T, sigma=root @ root.T)
    after = evaluate(problem, new)
    new_log_density, new_gradient = target(root, after)
    if accept(new_log_density - log_density + langevin.log_hastings(proposal, new_gradient).sum(), rng):
        return new, after, 1.0
    return state, fit, 0.0
