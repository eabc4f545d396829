"""A journey's likelihood with the latent utilities integrated out.

A step that picks alternative k has probability ∫₀^∞ φ(u − v_k) ∏_{l≠k} Φ(u − v_l) du, and finishing has
∏ Φ(−v_l). The quadrature nodes are fixed, so log Φ at all of them is one row of a table indexed by v, and steps
on the same page share the product. A step's log-likelihood is good to about 1e-3.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from journeyscore import lanes
from journeyscore.arrays import Floats, Floats32, inner_kernel, integer, single
from journeyscore.journey.choices import FILTER_CONTROLS, FINISH, NO_SEARCH, SEARCH_AGAIN, UNOBSERVED, Choices

NODES = lanes.WIDTH
_SPAN = 10.0  # nodes cover [0, _SPAN]; utilities above _HIGHEST are shifted down to fit
_LOWEST, _HIGHEST = -6.0, 5.0
_MODEST = 1.5  # utilities up to this are as good as never above the upper half of the nodes
_ROWS_PER_UNIT = 64
_TABLE_ROWS = int((_HIGHEST - _LOWEST) * _ROWS_PER_UNIT) + 2
_NODE_ROW, _WEIGHT_ROW, _ZERO_ROW = ((_TABLE_ROWS + extra) * NODES for extra in range(3))
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def _build_table() -> Floats32:
    """Rows of log Φ(u − v) by v; then the nodes u, their log weights, and a mask of u = 0 for finishing."""
    points, weights = np.polynomial.legendre.leggauss(NODES - 1)
    nodes = np.concatenate([[0.0], (points + 1) * _SPAN / 2])
    log_weights = np.concatenate([[-1e30], np.log(weights * _SPAN / 2) - _HALF_LOG_TWO_PI])
    utilities = _LOWEST + np.arange(_TABLE_ROWS) / _ROWS_PER_UNIT
    rows = log_ndtr(nodes - utilities[:, None])
    rows[rows > -1e-20] = 0.0  # subnormal numbers are slow
    return lanes.aligned(np.vstack([rows, nodes, log_weights, nodes == 0]).ravel())


_TABLE = _build_table()


class Work(NamedTuple):
    """Scratch space for one thread."""

    table: Floats32
    weights: Floats32  # [P]; βx in single precision
    utility: Floats32  # [largest set + 1, in whole vectors]; the search-again alternative comes last
    slope: Floats32  # the derivative of the set's log-likelihood in each utility
    curvature: Floats32
    tilt: Floats32
    row: Floats32  # where each utility's row starts in the table
    fraction: Floats32  # and how far it lies towards the next
    direction: Floats  # [D]
    block: Floats32  # one register's worth


def make_work(choices: Choices, size: int) -> Work:
    """Scratch space for any journey of `choices`, where β has `size` entries."""
    rows = int((choices.row_start[1:] - choices.row_start[:-1]).max(initial=0)) + 1
    whole_vectors = -(-rows // lanes.WIDTH) * lanes.WIDTH
    utility, slope, curvature, tilt, row, fraction = np.empty((6, whole_vectors), np.float32)
    weights, block = np.empty(choices.x.shape[1], np.float32), np.empty(lanes.WIDTH, np.float32)
    return Work(_TABLE, weights, utility, slope, curvature, tilt, row, fraction, np.empty(size), block)


@inner_kernel
def log_cdf(z: float) -> float:
    """log Φ(z)."""
    if z > -30.0:
        return math.log(0.5 * math.erfc(-z * math.sqrt(0.5)))
    return -0.5 * z * z - math.log(-z) - _HALF_LOG_TWO_PI - 1.0 / (z * z)


@inner_kernel
def hazard(z: float) -> float:
    """φ(z) / Φ(z), the derivative of log Φ."""
    return math.exp(-0.5 * z * z - _HALF_LOG_TWO_PI - log_cdf(z))


@lanes.inlined
def _locate(count: int, work: Work) -> tuple[float, float]:
    """Find each utility in the table. Returns the highest, and how far all had to be shifted down to fit."""
    highest = single(0.0)
    for i in range(0, count, lanes.WIDTH):
        highest = max(highest, lanes.largest(lanes.load_first(work.utility, i, count - i)))
    shift = max(highest - single(_HIGHEST), single(0.0))
    for i in range(0, count, lanes.WIDTH):
        v = lanes.load_first(work.utility, i, count - i) - shift
        position = lanes.clip((v - _LOWEST) * _ROWS_PER_UNIT, 0.0, _TABLE_ROWS - 2)
        row = lanes.floor(position)
        lanes.store(work.row, i, row * NODES)
        lanes.store(work.fraction, i, position - row + v * 0.0)  # the last term keeps a NaN
    return highest, shift


@lanes.inlined
def _lookup(work: Work, i: int):  # type: ignore[no-untyped-def]
    """log Φ(u − v_i) at every node, and its fall from one row to the next, which is the hazard / _ROWS_PER_UNIT."""
    start = int(work.row[np.uint64(i)])
    low = lanes.load(work.table, start)
    drop = low - lanes.load(work.table, start + NODES)
    return low - drop * work.fraction[np.uint64(i)], drop


@lanes.inlined
def set_log_likelihood(
    choices: Choices, index: int, count: int, order: int, work: Work, rows: Floats32, upcoming: int
) -> float:
    """The log-likelihood of a set's steps, given its `count` utilities in `work.utility`.

    With order 1 or 2 it also fills `work.slope`. With order 2, minus the Hessian in the utilities is close to
    diag(curvature) − tilt·tilt': the winning utility u is the only thing that couples the alternatives.
    Meanwhile, for whoever reads them next, `count` half-size rows are fetched from offset `upcoming` of `rows`.
    """
    table, v, slope, curvature, tilt = work.table, work.utility, work.slope, work.curvature, work.tilt
    highest, shift = _locate(count, work)
    log_all, stride = lanes.fill(0.0), choices.x.shape[1] // 2 + 1
    if highest <= _MODEST:
        for i in range(count):
            lanes.prefetch(rows, upcoming + i * stride)
            log_all += lanes.lower_half(_lookup(work, i)[0])
    else:
        for i in range(count):
            lanes.prefetch(rows, upcoming + i * stride)
            log_all += _lookup(work, i)[0]
    if order > 0:
        for i in range(0, count, lanes.WIDTH):
            lanes.store(slope, i, lanes.fill(0.0))
            lanes.store(curvature, i, lanes.fill(0.0))
            lanes.store(tilt, i, lanes.fill(0.0))

    u = lanes.load(table, _NODE_ROW)
    log_all_weighted = log_all + lanes.load(table, _WEIGHT_ROW)
    mass = lanes.fill(0.0)  # where the winning utility lies, summed over the steps
    centred = lanes.fill(0.0)
    picks = finishes = 0
    total = 0.0
    for step in range(choices.step_start[index], choices.step_start[index + 1]):
        if choices.chosen[step] == FINISH:
            finishes += 1
            continue
        k = count - 1 if choices.chosen[step] == SEARCH_AGAIN else choices.chosen[step]
        z = u - (v[k] - shift)
        own, own_drop = _lookup(work, k)
        own_hazard = own_drop * _ROWS_PER_UNIT
        log_density = log_all_weighted - own - z * z * 0.5
        peak = lanes.largest(log_density)
        density = lanes.exp(log_density - peak)
        integral = lanes.total(density)
        total += peak + math.log(integral)
        if order > 0:
            density = density * (1.0 / integral)
            mass += density
            slope[k] += lanes.total(density * (z + own_hazard))
        if order > 1:
            picks += 1
            spread = u - lanes.total(density * u)
            standard = density * spread * (1.0 / math.sqrt(lanes.total(density * spread * spread) + 1e-12))
            centred += standard
            curvature[k] += 1.0 - lanes.total(density * own_hazard * (own_hazard + z))
            tilt[k] += lanes.total(standard * (z + own_hazard))

    if finishes > 0 and shift > 0.0:
        for i in range(count):
            total += finishes * log_cdf(-float(v[i]))
            if order > 0:
                ratio = hazard(-float(v[i]))
                slope[i] -= finishes * ratio
                curvature[i] += finishes * ratio * (ratio - v[i])
    elif finishes > 0:
        at_zero = lanes.load(table, _ZERO_ROW) * finishes
        total += lanes.total(log_all * at_zero)
        mass += at_zero

    if order == 1 and highest <= _MODEST:
        mass = mass * _ROWS_PER_UNIT
        for i in range(count):
            slope[i] -= lanes.total(lanes.lower_half(mass * _lookup(work, i)[1]))
    elif order > 0:
        scale = 1.0 / math.sqrt(max(picks, 1))
        for i in range(count):
            ratios = _lookup(work, i)[1] * _ROWS_PER_UNIT
            slope[i] -= lanes.total(mass * ratios)
            if order > 1:
                bend = lanes.total(mass * ratios * (ratios + u - (v[i] - shift)))
                curvature[i] = max(curvature[i] + bend, single(0.0))
                tilt[i] = (tilt[i] - lanes.total(centred * ratios)) * scale
    return total


@inner_kernel
def fill_utilities(choices: Choices, index: int, beta: Floats, eta: float, work: Work) -> int:
    x, utility, first = choices.x, work.utility, choices.row_start[index]
    count, width = choices.row_start[index + 1] - first, x.shape[1]
    intercept, rank_weight = single(beta[choices.intercept[index]]), single(eta)
    for i in range(count):
        utility[i] = intercept + rank_weight * choices.log_rank[np.uint64(first + i)]
    for start in range(0, width, lanes.WIDTH):
        weights = lanes.load_first(work.weights, start, width - start)
        for i in range(count):
            utility[i] += lanes.total(
                weights * lanes.load_first(x, (first + i) * width + start, width - start)
            )
    if choices.search[index] == NO_SEARCH:
        return count
    utility[count] = beta[choices.search[index]]
    return count + 1


@lanes.inlined
def _add_rows(
    x: Floats32, first: int, count: int, values: Floats32, target: Floats, used: int, work: Work
) -> None:
    """Add the first `used` columns of Σ values[i]·x[first + i] to the attribute part of `target` [D]."""
    width = x.shape[1]
    for start in range(0, used, lanes.WIDTH):
        row_sum = lanes.fill(0.0)
        for i in range(count):
            row_sum += lanes.load_first(x, (first + i) * width + start, width - start) * values[i]
        lanes.store(work.block, 0, row_sum)
        for p in range(min(lanes.WIDTH, used - start)):
            target[np.uint64(len(target) - width + start + p)] += work.block[p]


@inner_kernel
def project(choices: Choices, index: int, values: Floats32, target: Floats, work: Work) -> float:
    """Add X̃'·values to `target` [D], for one value per alternative of a set, and return log_rank'·values."""
    first = choices.row_start[index]
    count = choices.row_start[index + 1] - first
    plain = ranked = single(0.0)
    for i in range(count):
        plain += values[i]
        ranked += values[i] * choices.log_rank[np.uint64(first + i)]
    _add_rows(choices.x, first, count, values, target, choices.x.shape[1], work)
    target[choices.intercept[index]] += plain
    if choices.search[index] != NO_SEARCH:
        target[choices.search[index]] += values[count]
    return ranked


@lanes.inlined
def _add_set_precision(choices: Choices, index: int, work: Work, precision: Floats) -> None:
    x, first, direction = choices.x, choices.row_start[index], work.direction
    count = choices.row_start[index + 1] - first
    size, intercept, search = len(direction), choices.intercept[index], choices.search[index]
    offset, scaled = size - x.shape[1], work.slope  # the slopes have been used by now
    for p in range(x.shape[1]):
        column_sum = 0.0
        for i in range(count):
            scaled[i] = work.curvature[i] * x[np.uint64(first + i), p]
            column_sum += scaled[i]
        precision[offset + p, intercept] += column_sum
        _add_rows(x, first, count, scaled, precision[offset + p], p + 1, work)
    for i in range(count):
        precision[intercept, intercept] += work.curvature[i]
    if search != NO_SEARCH:
        precision[search, search] += work.curvature[count]
    for a in range(size):
        direction[a] = 0.0
    project(choices, index, work.tilt, direction, work)
    for a in range(size):
        # The shrinkage absorbs the table's error, which could otherwise leave a slightly negative direction.
        scale = 0.98 * direction[a]
        for b in range(a + 1):
            precision[a, b] -= scale * direction[b]


@lanes.inlined
def filter_index(choices: Choices, journey: int, level: int, beta: Floats, filter_weights: Floats) -> float:
    """α0 + w'αw + βx'αβ, the mean latent utility of using a filter."""
    offset = len(beta) - choices.x.shape[1]
    value = 0.0
    for c in range(FILTER_CONTROLS):
        value += choices.filter_controls[journey, level, c] * filter_weights[level, c]
    for p in range(choices.x.shape[1]):
        value += beta[np.uint64(offset + p)] * filter_weights[level, np.uint64(FILTER_CONTROLS + p)]
    return value


@inner_kernel
def journey_expansion(
    choices: Choices,
    journey: int,
    beta: Floats,
    eta: float,
    filter_weights: Floats,
    work: Work,
    order: int,
    gradient: Floats,
    precision: Floats,
) -> tuple[float, float]:
    """The log-likelihood of a journey's clicks, purchase and filters, and its derivative in η.

    Order 1 or 2 adds the gradient in β to `gradient` [D]. Order 2 adds a positive semi-definite approximation of
    minus the Hessian to the lower triangle of `precision` [D, D]. `filter_weights` is [L, FILTER_CONTROLS + P].
    """
    attributes = choices.x.shape[1]
    offset = len(beta) - attributes
    for p in range(attributes):
        work.weights[p] = beta[offset + p]
    total = eta_slope = 0.0
    for index in range(choices.set_start[journey], choices.set_start[journey + 1]):
        count = fill_utilities(choices, index, beta, eta, work)
        upcoming = choices.row_start[index + 1] * attributes
        total += set_log_likelihood(choices, index, count, order, work, choices.x, upcoming)
        if order > 0:
            eta_slope += project(choices, index, work.slope, gradient, work)
        if order > 1:
            _add_set_precision(choices, index, work, precision)

    for level in range(choices.filter_used.shape[1]):
        if choices.filter_used[journey, level] == UNOBSERVED:
            continue
        sign = 2.0 * choices.filter_used[journey, level] - 1.0
        z = sign * filter_index(choices, journey, level, beta, filter_weights)
        log_probability = log_cdf(z)
        total += log_probability
        if order > 0:
            ratio = math.exp(-0.5 * z * z - _HALF_LOG_TWO_PI - log_probability)
            alpha = filter_weights[level, FILTER_CONTROLS:]
            for p in range(attributes):
                gradient[offset + p] += sign * ratio * alpha[p]
                if order > 1:
                    for q in range(p + 1):
                        precision[offset + p, np.uint64(offset + q)] += (
                            ratio * (ratio + z) * alpha[p] * alpha[q]
                        )
    return total, eta_slope


@inner_kernel
def journey_log_likelihood(
    choices: Choices, journey: int, beta: Floats, eta: float, filter_weights: Floats, work: Work
) -> float:
    """The log-likelihood alone."""
    # Order 0 writes to neither of the last two arguments; they only have to be arrays.
    order = integer(0)
    return journey_expansion(choices, journey, beta, eta, filter_weights, work, order, beta, filter_weights)[
        0
    ]


@inner_kernel
def log_likelihood_of_draws(
    choices: Choices,
    tastes: Floats32,
    beta: Floats,
    eta: Floats,
    filter_weights: Floats,
    work: Work,
    result: Floats,
) -> None:
    """Fill `result` [R] for the only journey of `choices`, given `tastes` [R, rows], which is x·βx.

    Draw r takes its η and filter weights from global draw r modulo their number.
    """
    utility, order = work.utility, integer(0)
    for r in range(len(result)):
        result[r] = 0.0
    for index in range(len(choices.intercept)):
        first, search = choices.row_start[index], choices.search[index]
        count = choices.row_start[index + 1] - first
        for r in range(len(result)):
            intercept, rank_weight = (
                single(beta[r, choices.intercept[index]]),
                single(eta[r % len(eta)]),
            )
            for i in range(count):
                row = np.uint64(first + i)
                utility[i] = intercept + tastes[r, row] + rank_weight * choices.log_rank[row]
            utility[count] = beta[r, search]
            alternatives = count + (search != NO_SEARCH)
            result[r] += set_log_likelihood(choices, index, alternatives, order, work, choices.x, first)
    for level in range(choices.filter_used.shape[1]):
        if choices.filter_used[0, level] != UNOBSERVED:
            sign = 2.0 * choices.filter_used[0, level] - 1.0
            for r in range(len(result)):
                weights = filter_weights[r % len(eta)]
                result[r] += log_cdf(sign * filter_index(choices, integer(0), level, beta[r], weights))
