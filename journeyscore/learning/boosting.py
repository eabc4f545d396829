"""Fit a scorer, choosing its penalty, tree depth and number of trees by cross-validation grouped by customer."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xgboost

from journeyscore.arrays import Floats, Floats32
from journeyscore.learning.examples import FOLDS, Examples
from journeyscore.learning.ridge import fit_ridge
from journeyscore.learning.scorer import Scorer

_PENALTIES = (10_000.0, 2_000.0, 400.0, 80.0, 16.0)
_TRUSTED_PENALTY = 1.0
_INTERCEPT_PENALTY = 0.05  # keeps the fit finite when everyone or no one buys
_LEAST_SCALE = 0.25  # features are of order 1, so one that barely varies must not be magnified
_DEPTHS = (2, 4)
_MOST_ROUNDS, _PATIENCE = 150, 8
_LEAST_POSITIVES = 30  # below this, trees only find noise
_TREE_PARAMETERS = {
    "learning_rate": 0.15,
    "reg_lambda": 10.0,
    "min_child_weight": 3.0,
    "colsample_bytree": 0.6,
    "max_bin": 64,
    "base_score": 0.0,
    "disable_default_eval_metric": True,
}


@dataclass(frozen=True)
class Fitted:
    scorer: Scorer
    held_out: list[Scorer]  # by fold; each is fitted without that fold's customers
    summary: dict[str, Any]  # the choices made, and the mean log loss out of fold before and after


def fit_scorer(examples: Examples, *, trusted: int, seed: int) -> Fitted:
    """The first `trusted` features are known to matter, and are barely penalised."""
    design = _Design(examples.features)
    splits = [
        (examples.select(examples.fold != k), examples.select(examples.fold == k)) for k in range(FOLDS)
    ]
    linear_loss, penalty, weights = _tune_ridge(splits, design, trusted)
    lines = [design.scorer(own) for own in weights]
    loss, depth, boosters = linear_loss, 0, [line.booster for line in lines]
    rounds = 0
    if min(examples.labels.sum(), (~examples.labels).sum()) >= _LEAST_POSITIVES and all(
        t.count for t, _ in splits
    ):
        pairs = [
            (_Rows(train, line), _Rows(test, line)) for (train, test), line in zip(splits, lines, strict=True)
        ]
        for trial_depth in _DEPTHS:
            trial_loss, trial_rounds, trial_boosters = _cross_boost(pairs, trial_depth, seed)
            if trial_rounds and trial_loss < loss:
                loss, depth, rounds, boosters = trial_loss, trial_depth, trial_rounds, trial_boosters

    scorer = design.scorer(
        fit_ridge(examples, design(examples), design.penalties(trusted, penalty), np.mean(weights, axis=0))
    )
    if rounds:
        rows = _Rows(examples, scorer)
        booster = rows.start(depth, seed)
        for iteration in range(rounds):
            rows.boost(booster, iteration)
        scorer = replace(scorer, booster=_saved(booster))
    count = max(examples.count, 1)
    summary = {
        "examples": examples.count,
        "penalty": penalty,
        "depth": depth,
        "trees": rounds,
        "base_log_loss": examples.loss(examples.base) / count,
        "log_loss": loss / count,
    }
    return Fitted(
        scorer, [replace(line, booster=b) for line, b in zip(lines, boosters, strict=True)], summary
    )


class _Design:
    """Standardised features and a constant, for the regression."""

    def __init__(self, features: Floats32) -> None:
        sample = features if len(features) else np.zeros((1, features.shape[1]), np.float32)
        self._bounds = np.stack([sample.min(axis=0), sample.max(axis=0)])
        self._centre = sample.mean(axis=0, dtype=np.float64).astype(np.float32)
        self._inverse_scale = 1 / np.maximum(sample.std(axis=0), np.float32(_LEAST_SCALE))
        self._no_trees = _saved(xgboost.train({"nthread": 1}, xgboost.DMatrix(sample[:1], [0], nthread=1), 0))

    def __call__(self, examples: Examples) -> Floats32:
        design = np.ones((len(examples.labels), len(self._centre) + 1), np.float32)
        design[:, :-1] = (examples.features - self._centre) * self._inverse_scale
        return design

    def penalties(self, trusted: int, penalty: float) -> Floats:
        rest = len(self._centre) - trusted
        return np.array([_TRUSTED_PENALTY] * trusted + [penalty] * rest + [_INTERCEPT_PENALTY])

    def scorer(self, weights: Floats) -> Scorer:
        slopes = weights[:-1] * self._inverse_scale
        linear = np.append(slopes, weights[-1] - slopes @ self._centre).astype(np.float32)
        return Scorer(linear, self._bounds, self._no_trees)


def _tune_ridge(
    splits: list[tuple[Examples, Examples]], design: _Design, trusted: int
) -> tuple[float, float, list[Floats]]:
    """Relax the penalty while that helps. Returns the loss out of fold, the penalty and each fold's weights."""
    designs = [(design(train), design(test)) for train, test in splits]
    best = np.inf, _PENALTIES[0], [np.zeros(designs[0][0].shape[1])] * FOLDS
    for penalty in _PENALTIES:
        loss, weights = 0.0, []
        for (train, test), (inside, outside), start in zip(splits, designs, best[2], strict=True):
            weights.append(fit_ridge(train, inside, design.penalties(trusted, penalty), start))
            loss += test.loss(test.base + outside @ weights[-1].astype(np.float32))
        if loss >= best[0]:
            break
        best = loss, penalty, weights
    return best


class _Rows:
    """Examples as XGBoost holds them, starting from a regression's margin."""

    def __init__(self, examples: Examples, line: Scorer) -> None:
        self._examples = examples
        self._start = examples.base + line.margin(examples.features)
        self.matrix = xgboost.DMatrix(examples.features, nthread=1)

    def start(self, depth: int, seed: int, *watched: "_Rows") -> xgboost.Booster:
        # One thread keeps the trees the same on every machine; callers fit several scorers side by side.
        parameters = {
            **_TREE_PARAMETERS,
            "max_depth": depth,
            "seed": seed,
            "seed_per_iteration": True,
            "nthread": 1,
        }
        return xgboost.Booster(parameters, [rows.matrix for rows in (self, *watched)])

    def boost(self, booster: xgboost.Booster, iteration: int) -> None:
        p = self._examples.probabilities(self._margin(booster))
        booster.boost(
            self.matrix, iteration, grad=p - self._examples.labels, hess=np.maximum(p * (1 - p), 1e-9)
        )

    def loss(self, booster: xgboost.Booster) -> float:
        return self._examples.loss(self._margin(booster)) if self._examples.count else 0.0

    def _margin(self, booster: xgboost.Booster) -> Floats:
        return self._start + booster.predict(self.matrix, output_margin=True, validate_features=False)


def _cross_boost(pairs: list[tuple[_Rows, _Rows]], depth: int, seed: int) -> tuple[float, int, list[bytes]]:
    """Boost all folds in step until their summed loss stops falling. Returns it, the rounds and the trees."""
    folds = [(train.start(depth, seed, test), train, test) for train, test in pairs]
    losses = [sum(test.loss(booster) for booster, _, test in folds)]
    for iteration in range(_MOST_ROUNDS):
        for booster, train, _ in folds:
            train.boost(booster, iteration)
        losses.append(sum(test.loss(booster) for booster, _, test in folds))
        if len(losses) - np.argmin(losses) > _PATIENCE:
            break
    rounds = int(np.argmin(losses))
    return losses[rounds], rounds, [_saved(booster[:rounds]) for booster, _, _ in folds if rounds]


def _saved(booster: xgboost.Booster) -> bytes:
    return bytes(booster.save_raw("ubj"))
