"""The factors of Algorithm 1's integrand, as `journey.purchase` names them, one panel at a time.

They are in double precision, because a coupon is priced from what is left when one product's are taken out.
"""

import math
from typing import NamedTuple

import numpy as np

from journeyscore.arrays import Floats, kernel
from journeyscore.journey.purchase import Shelf
from journeyscore.journey.quadrature import (
    COARSE,
    CROWD,
    FINE,
    NODES,
    REACH,
    Panels,
    locate,
    stepped_cdf,
    stepped_pdf,
)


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
    level = FINE if crowd > CROWD else COARSE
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
