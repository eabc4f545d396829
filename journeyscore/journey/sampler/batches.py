"""Small operations repeated over many journeys, customers or contexts."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from journeyscore.arrays import Floats, Floats32, Ints, inner_kernel

_NEGLIGIBLE = -20.0


@inner_kernel
def _add_rows(values: NDArray[Any], group: Ints, totals: Floats) -> None:
    for row in range(values.shape[0]):
        target = group[row]
        for column in range(values.shape[1]):
            totals[target, column] += values[row, column]


def sum_by_group(values: NDArray[Any], group: Ints, groups: int) -> Floats:
    """Sum `values` [N, ...] into [groups, ...]."""
    width = math.prod(values.shape[1:])
    totals = np.zeros((groups, width))
    _add_rows(np.ascontiguousarray(values).reshape(len(values), width), group, totals)
    return totals.reshape(groups, *values.shape[1:])


@inner_kernel
def _multiply(matrices: Floats32, vectors: Floats, products: Floats) -> None:
    for n in range(vectors.shape[0]):
        for a in range(vectors.shape[1]):
            total = 0.0
            for b in range(vectors.shape[1]):
                total += matrices[n, a, b] * vectors[n, b]
            products[n, a] = total


def multiply_each(matrices: Floats32, vectors: Floats) -> Floats:
    """[N, D, D] times [N, D]."""
    products = np.empty(vectors.shape)
    _multiply(matrices, vectors, products)
    return products


def half_outers(points: Floats) -> Floats32:
    """½ θθ' for every point θ [C, D], as [D·D, C]."""
    columns = points.T.astype(np.float32, order="C")
    return (0.5 * columns[:, None] * columns).reshape(-1, len(points))


def half_quadratics(matrices: Floats32, outers: Floats32) -> Floats32:
    """½ θ'Hθ [N, C] for every matrix H [N, D, D] and every point of `half_outers`, as one matrix product."""
    return matrices.reshape(len(matrices), len(outers)) @ outers


@inner_kernel
def _invert_cdf(scores: Floats, uniforms: Floats, mass: Floats, picks: Ints, log_totals: Floats) -> None:
    for n in range(scores.shape[0]):
        peak = -math.inf
        for c in range(len(mass)):
            if scores[n, c] > peak:
                peak = scores[n, c]
        total = 0.0
        for c in range(len(mass)):
            if scores[n, c] - peak > _NEGLIGIBLE:
                total += math.exp(scores[n, c] - peak)
            mass[c] = total
        pick = 0
        while pick < len(mass) - 1 and mass[pick] <= uniforms[n] * total:
            pick += 1
        picks[n] = pick
        log_totals[n] = peak + math.log(total)


def draw_categories(scores: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """One column for each row of log weights [N, C], and the log of each row's total weight."""
    picks, log_totals = np.empty(len(scores), np.int64), np.empty(len(scores))
    _invert_cdf(scores, rng.random(len(scores)), np.empty(scores.shape[1]), picks, log_totals)
    return picks, log_totals


def accept(log_ratio: Floats, rng: np.random.Generator) -> NDArray[np.bool_]:
    """The Metropolis-Hastings decision. A ratio that is not a number is refused."""
    return -rng.standard_exponential(np.shape(log_ratio)) < log_ratio
