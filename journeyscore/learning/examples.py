"""Labelled rows and their log loss: each row a yes or no, or each group of rows a choice of one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from journeyscore import lanes
from journeyscore.arrays import Bools, Floats, Floats32, Ints

FOLDS = 3


@lanes.inlined
def put(row: Floats32, at: int, values: Any) -> int:
    """In a kernel, write an array or a tuple of floats into a row of features, and return the next column."""
    for offset in range(len(values)):
        row[np.uint64(at + offset)] = values[offset]
    return at + len(values)


@dataclass(frozen=True)
class Examples:
    """With `sizes`, consecutive runs of rows compete, and exactly one row of each is labelled."""

    features: Floats32  # [rows, F]; finite
    labels: Bools  # [rows]
    base: Floats  # [rows]; the margin that learning starts from
    fold: Ints  # [rows]; one for all of a customer's rows, below FOLDS
    sizes: Ints | None = None
    soft_labels: Floats | None = None  # [rows]; the labels' expectations, given more than the features

    @property
    def count(self) -> int:
        """The number of outcomes."""
        return len(self.labels if self.sizes is None else self.sizes)

    @property
    def targets(self) -> Floats | Bools:
        """What to learn from. A fit is still judged by the labels."""
        return self.labels if self.soft_labels is None else self.soft_labels

    def select(self, rows: Bools) -> "Examples":
        """`rows` must keep groups whole."""
        sizes = None if self.sizes is None else self.sizes[rows[self.sizes.cumsum() - 1]]
        soft = None if self.soft_labels is None else self.soft_labels[rows]
        return Examples(self.features[rows], self.labels[rows], self.base[rows], self.fold[rows], sizes, soft)

    def group_sums(self, values: NDArray[Any]) -> NDArray[Any]:
        assert self.sizes is not None
        return np.add.reduceat(values, self.sizes.cumsum() - self.sizes)

    def probabilities(self, margin: Floats) -> Floats:
        if self.sizes is None:
            return expit(margin)
        peaks = np.maximum.reduceat(margin, self.sizes.cumsum() - self.sizes)
        odds = np.exp(margin - peaks.repeat(self.sizes))
        return odds / self.group_sums(odds).repeat(self.sizes)

    def loss(self, margin: Floats) -> float:
        """The summed log loss."""
        if self.sizes is None:
            return float(np.logaddexp(0.0, np.where(self.labels, -margin, margin)).sum())
        return float(-np.log(self.probabilities(margin)[self.labels] + 1e-300).sum()) if self.count else 0.0

    def target_loss(self, margin: Floats) -> float:
        """The same against the targets."""
        if self.soft_labels is None:
            return self.loss(margin)
        return self.loss(margin) + float(np.dot(self.labels - self.soft_labels, margin))


class ExampleList:
    """Gathers examples a few rows at a time. With `grouped`, each addition is one choice.

    `width` matters only if nothing is ever added.
    """

    def __init__(self, width: int = 1, *, grouped: bool = False) -> None:
        self._grouped = grouped
        self._features = [np.empty((0, width), np.float32)]
        self._labels, self._base = [np.empty(0, bool)], [np.empty(0)]
        self._folds: list[int] = []

    def add(self, features: Floats32, labels: Bools | bool, base: Floats | float, fold: int) -> None:
        if len(features):
            self._features.append(features)
            self._labels.append(np.full(len(features), labels))
            self._base.append(np.full(len(features), base))
            self._folds.append(fold)

    def examples(self) -> Examples:
        sizes = np.array([len(labels) for labels in self._labels[1:]], np.int64)
        return Examples(
            np.concatenate(self._features[1:] or self._features),
            np.concatenate(self._labels),
            np.concatenate(self._base),
            np.array(self._folds, np.int64).repeat(sizes),
            sizes if self._grouped else None,
        )
