"""One sweep with the latent utilities integrated out. It has the same stationary distribution as appendix B's."""

import numpy as np

from journeyscore.journey.sampler.conjugate import draw_base_measure, draw_queries, draw_sigma, recentre
from journeyscore.journey.sampler.curvature import Curvature
from journeyscore.journey.sampler.filters import move_filters
from journeyscore.journey.sampler.fit import Fit
from journeyscore.journey.sampler.global_moves import move_contexts, move_population
from journeyscore.journey.sampler.local_moves import move_customers, move_memberships
from journeyscore.journey.sampler.state import Problem, State
from journeyscore.journey.sampler.sticks import move_strength_and_discount, swap_labels


def integrated_sweep(
    problem: Problem,
    state: State,
    fit: Fit,
    curvature: Curvature,
    steps: dict[str, float],
    rng: np.random.Generator,
) -> tuple[State, Fit, dict[str, float]]:
    """The next state, its fit, and the share of each move's proposals that were accepted."""
    rates = {}
    state, fit, rates["memberships"] = move_memberships(problem, state, fit, curvature, rng)
    state, fit, rates["customers"] = move_customers(problem, state, fit, curvature, steps["customers"], rng)
    state, fit, rates["contexts"] = move_contexts(problem, state, fit, curvature, steps["contexts"], rng)
    slopes = np.zeros(0)
    if len(state.filter_weights):
        state, fit, rates["filters"], slopes = move_filters(
            problem, state, fit, curvature.filters, steps["filters"], rng
        )
    state, fit, rates["population"] = move_population(
        problem, state, fit, slopes, curvature, steps["population"], rng
    )
    state, stick_rates = draw_hierarchy(problem, state, steps, rng)
    return state, fit, rates | stick_rates


def draw_hierarchy(
    problem: Problem, state: State, steps: dict[str, float], rng: np.random.Generator
) -> tuple[State, dict[str, float]]:
    """Every update that leaves all β, and so the fit, unchanged."""
    state = recentre(state, problem.priors, rng)
    state = draw_sigma(state, problem.priors, rng)
    state = draw_base_measure(state, problem.priors, rng)
    state = draw_queries(problem, state, rng)
    return move_strength_and_discount(swap_labels(state, rng), problem.priors, steps, rng, integrated=True)
