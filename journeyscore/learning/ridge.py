"""Penalised logistic or conditional-logit regression from a base margin, by Newton's method."""

import numpy as np

from journeyscore.arrays import Floats, Floats32
from journeyscore.learning.examples import Examples

_MOST_STEPS = 25
_SETTLED = 0.05  # in log-likelihood


def fit_ridge(examples: Examples, design: Floats32, penalty: Floats, start: Floats) -> Floats:
    """The weights that minimise the log loss of `base + design·w`, plus `penalty·w² / 2`."""
    if not examples.count:
        return np.zeros_like(start)

    def objective(weights: Floats) -> tuple[float, Floats]:
        margin = examples.base + design @ weights.astype(np.float32)
        return examples.target_loss(margin) + 0.5 * float(penalty @ weights**2), margin

    weights = start
    value, margin = objective(weights)
    for _ in range(_MOST_STEPS):
        p = examples.probabilities(margin)
        gradient = (p - examples.targets).astype(np.float32) @ design + penalty * weights
        step = np.linalg.solve(_information(examples, design, p) + np.diag(penalty), gradient)
        if step @ gradient < _SETTLED:
            break
        for length in 0.5 ** np.arange(20):
            trial, trial_margin = objective(weights - length * step)
            if trial < value:
                weights, value, margin = weights - length * step, trial, trial_margin
                break
        else:
            break
    return weights


def _information(examples: Examples, design: Floats32, p: Floats) -> Floats:
    if examples.sizes is None:
        scaled = design * np.sqrt(p * (1 - p)).astype(np.float32)[:, None]
    else:
        means = examples.group_sums(design * p.astype(np.float32)[:, None])
        scaled = (design - means.repeat(examples.sizes, axis=0)) * np.sqrt(p).astype(np.float32)[:, None]
    return (scaled.T @ scaled).astype(np.float64)
