"""Purchase probabilities: the limit of Algorithm 1 (Padilla, Ascarza and Netzer) as its simulations grow.

Product k has utility v_k plus a standard normal shock, and is considered with probability g_k if its group c
is, which has probability G_c. The best considered product is bought if it beats 0. So

    f_k(u) = 1 − g_k Φ(v_k − u)                      k offers no more than u
    F_c(u) = 1 − G_c + G_c ∏_{k in c} f_k(u)         nor does any product of group c
    F(u)   = ∏_c F_c(u),   P(none) = F(0)
    P(k)   = ∫₀^∞ F(u) · share_c(u) · hazard_k(u) du

with hazard_k = g_k φ(u − v_k) / f_k and share_c = G_c ∏ f_k / F_c.
"""

import math
from typing import NamedTuple

import numpy as np

from journeyscore.arrays import Floats, Ints, kernel
from journeyscore.journey.quadrature import (
    COARSE,
    FINE,
    NODES,
    REACH,
    Panels,
    close_gaps,
    locate,
    panels,
    stepped_cdf,
    stepped_pdf,
)

# The best of many acceptable products has a narrow distribution, which takes the finer rule.
_CROWD = 4.0
_NEGLIGIBLE = 1e-12


class Shelf(NamedTuple):
    """Who considers what. Group c is the products from `starts[c]` up to `starts[c + 1]`."""

    consideration: Floats  # [K]
    group_consideration: Floats  # [groups]
    starts: Ints  # [groups + 1]


def arrange_shelf(consideration: Floats, group: Ints, group_consideration: Floats) -> Shelf:
    """Check what the kernels index by, since they check nothing."""
    starts = np.searchsorted(group, np.arange(len(group_consideration) + 1))
    if starts[0] != 0 or starts[-1] != len(consideration) or (group[1:] < group[:-1]).any():
        raise ValueError(
            "products must be sorted by group, and every group needs a consideration probability"
        )
    return Shelf(dense(consideration), dense(group_consideration), starts.astype(np.int64))


def dense(values: Floats) -> Floats:
    """The one memory layout the kernels are compiled for."""
    if values.dtype == np.float64 and values.flags.c_contiguous and values.flags.writeable:
        return values
    return np.array(values, dtype=np.float64, order="C")


def purchase_probabilities(
    utilities: Floats, weights: Floats, consideration: Floats, group: Ints, group_consideration: Floats
) -> tuple[Floats, float]:
    """The chance of buying each product [K], and none, averaged over weighted draws of utilities [R, K].

    Products are sorted by group. The results sum to 1.
    """
    if utilities.shape != (len(weights), len(consideration)):
        raise ValueError("utilities need a row for each weight and a column for each product")
    if len(consideration) == 0:
        return np.zeros(0), 1.0
    if not np.isfinite(utilities).all():
        raise ValueError("utilities must be finite")
    shelf = arrange_shelf(consideration, group, group_consideration)
    probabilities = np.zeros(len(consideration))
    scratch = panel_scratch(shelf)
    none = _integrate(close_gaps(dense(utilities)), dense(weights), shelf, panels(), scratch, probabilities)
    total = none + float(probabilities.sum())
    return probabilities / total, none / total


class PanelTerms(NamedTuple):
    """The factors of the integrand at one panel's nodes."""

    hazard: Floats  # [K, NODES]
    share: Floats  # [groups, NODES]
    cdf: Floats  # [NODES]; F


def panel_scratch(shelf: Shelf) -> PanelTerms:
    products, groups = len(shelf.consideration), len(shelf.group_consideration)
    return PanelTerms(np.empty((products, NODES)), np.empty((groups, NODES)), np.empty(NODES))


@kernel
def plan_panels(v: Floats, shelf: Shelf, rule: Panels) -> tuple[int, int]:
    """The level of the rule, and how many of its panels reach past every product of one draw."""
    g, group_g, starts = shelf
    table = rule.table
    best, crowd = 0.0, 0.0
    for c in range(len(group_g)):
        for k in range(starts[c], starts[c + 1]):
            best = max(best, v[k])
            crowd += g[k] * (1 - table[COARSE, locate(v[k])[0], 0, 0])
    level = FINE if crowd > _CROWD else COARSE
    return level, math.ceil((best + REACH) / rule.widths[level])


@kernel
def fill_panel(v: Floats, edge: float, level: int, shelf: Shelf, rule: Panels, terms: PanelTerms) -> None:
    """Work out one draw's terms on the panel that starts at `edge`."""
    consideration, group_consideration, starts = shelf
    hazard, share, cdf = terms
    nodes, table = rule.nodes, rule.table
    count = len(cdf)
    for n in range(count):
        cdf[n] = 1.0
    for c in range(len(group_consideration)):
        for n in range(count):
            share[c, n] = 1.0
        for k in range(starts[c], starts[c + 1]):
            row, centre, e = locate(v[k] - edge)
            g = consideration[k]
            for n in range(count):
                x, pdf = nodes[level, n] - centre, table[level, row, 1, n]
                f = max(1 - g + g * stepped_cdf(table[level, row, 0, n], pdf, x, e), 1e-19)
                hazard[k, n] = g * stepped_pdf(pdf, x, e) / f
                share[c, n] *= f
        group_g = group_consideration[c]
        for n in range(count):
            group_cdf = max(1 - group_g + group_g * share[c, n], 1e-300)
            share[c, n] *= group_g / group_cdf
            cdf[n] *= group_cdf


@kernel
def _integrate(
    utilities: Floats, weights: Floats, shelf: Shelf, rule: Panels, terms: PanelTerms, probabilities: Floats
) -> float:
    """Add each product's weighted probability to `probabilities`, and return that of none."""
    hazard, share, cdf = terms
    starts, node_weights = shelf.starts, rule.weights
    count = len(cdf)
    none = 0.0
    for r in range(len(weights)):
        v = utilities[r]
        level, panel_count = plan_panels(v, shelf, rule)
        for panel in range(panel_count - 1, -1, -1):
            fill_panel(v, panel * rule.widths[level], level, shelf, rule, terms)
            for c in range(len(share)):
                for n in range(count):
                    share[c, n] *= cdf[n] * node_weights[level, n]
                for k in range(starts[c], starts[c + 1]):
                    integral = 0.0
                    for n in range(count):
                        integral += share[c, n] * hazard[k, n]
                    probabilities[k] += weights[r] * integral
            if panel == 0:
                none += weights[r] * cdf[0]
            elif cdf[0] < _NEGLIGIBLE:
                break
    return none
