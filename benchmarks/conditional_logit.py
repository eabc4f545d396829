"""A conditional logit over one page: the usual baseline, sharing no code with the journey model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from journeyscore.arrays import Floats

Item = dict[str, Any]

_PENALTIES = (0.01, 0.1, 1.0, 3.0, 10.0, 30.0, 100.0)
_FOLDS = 5


class Choice(NamedTuple):
    items: list[Item]
    chosen: int


@dataclass(frozen=True)
class ConditionalLogit:
    names: list[str]
    means: Floats
    scales: Floats
    weights: Floats
    penalty: float

    def log_probabilities(self, items: Sequence[Item]) -> Floats:
        return log_softmax(_standardised(_columns(items, self.names), self.means, self.scales) @ self.weights)


def fit_conditional_logit(choices: Sequence[Choice], *, penalty: float | None = None) -> ConditionalLogit:
    """Fit on log price ratio, log position and attributes, with a cross-validated ridge penalty."""
    names = sorted({name for choice in choices for row in _features(choice.items) for name in row})
    raw = [_columns(choice.items, names) for choice in choices]
    means, spreads = np.nanmean(np.vstack(raw), axis=0), np.nanstd(np.vstack(raw), axis=0)
    scales = np.where(spreads > 0, spreads, 1.0)
    pages = [(_standardised(x, means, scales), choice.chosen) for x, choice in zip(raw, choices, strict=True)]
    if penalty is None:
        penalty = min(_PENALTIES, key=lambda candidate: _held_out_loss(pages, candidate))
    return ConditionalLogit(names, means, scales, _maximise(pages, penalty), penalty)


def _features(items: Sequence[Item]) -> list[dict[str, float]]:
    """Names with `=` are indicators, which are 0 where absent; other absent features are unknown."""
    cheapest = min((item["price"] for item in items if item.get("price")), default=1.0)
    rows = []
    for rank, item in enumerate(items, start=1):
        row = {"log position": np.log(item.get("position", rank))}
        if item.get("price"):
            row["log price ratio"] = np.log(item["price"] / cheapest)
        for name, value in item.get("attributes", {}).items():
            row |= {f"{name}={value}": 1.0} if isinstance(value, str) else {name: value, f"{name}=known": 1.0}
        rows.append(row)
    return rows


def _columns(items: Sequence[Item], names: Sequence[str]) -> Floats:
    rows = [[row.get(name, 0.0 if "=" in name else np.nan) for name in names] for row in _features(items)]
    return np.array(rows, dtype=float)


def _standardised(columns: Floats, means: Floats, scales: Floats) -> Floats:
    return np.nan_to_num((columns - means) / scales)


def _maximise(pages: Sequence[tuple[Floats, int]], penalty: float) -> Floats:
    x = np.vstack([columns for columns, _ in pages])
    sizes = np.array([len(columns) for columns, _ in pages])
    starts = np.cumsum(sizes) - sizes
    chosen = starts + [index for _, index in pages]

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        utilities = x @ weights
        log_p = utilities - np.repeat(np.logaddexp.reduceat(utilities, starts), sizes)
        loss = penalty * weights @ weights / 2 - log_p[chosen].sum()
        return loss, penalty * weights + np.exp(log_p) @ x - x[chosen].sum(axis=0)

    return minimize(loss_and_gradient, np.zeros(x.shape[1]), jac=True, method="BFGS").x


def _held_out_loss(pages: Sequence[tuple[Floats, int]], penalty: float) -> float:
    loss = 0.0
    for fold in range(_FOLDS):
        weights = _maximise([page for index, page in enumerate(pages) if index % _FOLDS != fold], penalty)
        loss -= sum(log_softmax(columns @ weights)[chosen] for columns, chosen in pages[fold::_FOLDS])
    return loss
