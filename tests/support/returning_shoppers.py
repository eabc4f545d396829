"""Shoppers who search and send back, by brute force from exact reservation utilities."""

import numpy as np

from journeyscore.search.returns.searches import KEPT, NOTHING, RETURNED, UNKNOWN, Search
from journeyscore.search.returns.utility import purchase_value, reservation_utility
from journeyscore.search.weitzman import search

_GRID = np.linspace(-11, 7, 361)


def shop(means, risks, hassle, costs, rng):
    """`means` is [shoppers, products]; `risks` and `costs` are by product. Gives click order, purchase and fate."""
    xi, epsilon, psi = rng.standard_normal((3, *means.shape))
    seen = means + xi
    exact = reservation_utility(_GRID, risks[:, None], hassle, costs[:, None])
    reservation = np.column_stack([np.interp(own, _GRID, z) for own, z in zip(seen.T, exact, strict=True)])
    order, bought = search(reservation, purchase_value(seen + epsilon, risks, hassle), np.zeros(len(means)))
    at_home = (seen + epsilon + risks * psi)[np.arange(len(means)), bought]
    return order, bought, np.where(bought < 0, UNKNOWN, np.where(at_home < -hassle, RETURNED, KEPT))


def as_search(x, depth, order, bought, fate):
    rows = np.argsort(np.where(order < 0, len(order), order), kind="stable")
    return Search(
        x[rows], depth[rows], int((order >= 0).sum()), order[bought] if bought >= 0 else NOTHING, fate
    )


def outcome_frequencies(parameters, x, depth, shoppers, seed):
    """Every journey that happened on one list, as a Search, and how often it did."""
    location, log_hassle, log_risk, log_cost, slope, spread, *weights = parameters
    rng, hassle, width = np.random.default_rng(seed), np.exp(log_hassle), x.shape[1]
    means = location - hassle + x @ weights[:width] + spread * rng.standard_normal((shoppers, 1)) * x[:, 0]
    risks, costs = np.exp(log_risk + x[:, 1:] @ weights[width:]), np.exp(log_cost + slope * depth)
    outcomes = np.column_stack(shop(means, risks, hassle, costs, rng))
    codes = (outcomes + 1) @ (len(x) + 2) ** np.arange(outcomes.shape[1])
    _, first, counts = np.unique(codes, return_index=True, return_counts=True)
    return (
        [as_search(x, depth, row[:-2], *row[-2:]) for row in outcomes[first]],
        counts / shoppers,
        outcomes[first],
    )
