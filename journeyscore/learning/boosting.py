"""Fit a scorer, choosing its penalty and its trees by cross-validation grouped by customer."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xgboost

from journeyscore.arrays import Floats, Floats32
from journeyscore.learning.examples import FOLDS, Examples
from journeyscore.learning.forest import no_trees
from journeyscore.learning.ridge import fit_ridge
from journeyscore.learning.scorer import Scorer

_PENALTIES = (10_000.0, 2_000.0, 400.0, 80.0, 16.0)
_TRUSTED_PENALTY = 1.0
_INTERCEPT_PENALTY = 0.05  # keeps the fit finite when everyone or no one buys
_LEAST_SCALE = 0.25  # features are of order 1, so one that barely varies must not be magnified
_DOUBT = 10.0  # multiplies the penalty
_MOST_ROUNDS = 160
_LEAST_POSITIVES = 30  # below this, trees only find noise
_TREE_PARAMETERS = {"max_bin": 64, "base_score": 0.0, "disable_default_eval_metric": True}


class _Recipe(NamedTuple):
    """Trees that go on from where the regression ends or, if `apart`, that are grown alone and averaged with it."""

    depth: int
    apart: bool
    learning_rate: float
    patience: int
    parameters: dict[str, float]

    @property
    def share(self) -> float:
        """The weight of the regression, and of the trees."""
        return 0.5 if self.apart else 1.0


_BOLD = {"reg_lambda": 10.0, "min_child_weight": 3.0, "colsample_bytree": 0.6}
_CAUTIOUS = {"reg_lambda": 30.0, "min_child_weight": 10.0, "colsample_bytree": 0.3, "subsample": 0.6}
_RECIPES = _Recipe(2, False, 0.15, 8, _BOLD), _Recipe(4, False, 0.15, 8, _BOLD)
_AVERAGING_RECIPES = _Recipe(3, False, 0.15, 8, _BOLD), _Recipe(4, True, 0.08, 25, _CAUTIOUS)


@dataclass(frozen=True)
class Fitted:
    scorer: Scorer
    held_out: list[Scorer]  # by fold; each is fitted without that fold's customers
    summary: dict[str, Any]  # the choices made, and the mean log loss out of fold before and after


def fit_scorer(
    examples: Examples, *, trusted: int, seed: int, doubted: slice = slice(0), averaging: bool = False
) -> Fitted:
    """The first `trusted` features are known to matter and are barely penalised; the `doubted` ones are more so.

    `averaging` also tries trees grown apart from the regression. That takes many more, and suits noisy labels.
    """
    design = _Design(examples.features, trusted, doubted)
    splits = [
        (examples.select(examples.fold != k), examples.select(examples.fold == k)) for k in range(FOLDS)
    ]
    loss, penalty, weights = _tune_ridge(splits, design)
    held_out = lines = [design.scorer(own) for own in weights]
    scorer = design.scorer(
        fit_ridge(examples, design(examples), design.penalties(penalty), np.mean(weights, axis=0))
    )
    recipe, rounds = None, 0
    if min(examples.labels.sum(), (~examples.labels).sum()) >= _LEAST_POSITIVES and all(
        train.count for train, _ in splits
    ):
        pairs = [
            (_Rows(train, line), _Rows(test, line)) for (train, test), line in zip(splits, lines, strict=True)
        ]
        for trial in _AVERAGING_RECIPES if averaging else _RECIPES:
            trial_loss, trial_rounds, scorers = _cross_boost(pairs, trial, seed)
            if trial_rounds and trial_loss < loss:
                loss, recipe, rounds, held_out = trial_loss, trial, trial_rounds, scorers
    if recipe is not None:
        growth = _Growth(_Rows(examples, scorer), recipe, seed)
        for _ in range(rounds):
            growth.add_tree()
        scorer = growth.scorer(rounds)
    count = max(examples.count, 1)
    summary = {
        "examples": examples.count,
        "penalty": penalty,
        "depth": recipe.depth if recipe else 0,
        "trees": rounds,
        "averaged": bool(recipe and recipe.apart),
        "base_log_loss": examples.loss(examples.base) / count,
        "log_loss": loss / count,
    }
    return Fitted(scorer, held_out, summary)


class _Design:
    """Standardised features and a constant, for the regression."""

    def __init__(self, features: Floats32, trusted: int, doubted: slice) -> None:
        self._trusted, self._doubted = trusted, doubted
        sample = features if len(features) else np.zeros((1, features.shape[1]), np.float32)
        self._bounds = np.stack([sample.min(axis=0), sample.max(axis=0)])
        self._centre = sample.mean(axis=0, dtype=np.float64).astype(np.float32)
        self._inverse_scale = 1 / np.maximum(sample.std(axis=0), np.float32(_LEAST_SCALE))

    def __call__(self, examples: Examples) -> Floats32:
        design = np.ones((len(examples.labels), len(self._centre) + 1), np.float32)
        design[:, :-1] = (examples.features - self._centre) * self._inverse_scale
        return design

    def penalties(self, penalty: float) -> Floats:
        slopes = np.full(len(self._centre), penalty)
        slopes[self._doubted] *= _DOUBT
        slopes[: self._trusted] = _TRUSTED_PENALTY
        return np.append(slopes, _INTERCEPT_PENALTY)

    def scorer(self, weights: Floats) -> Scorer:
        slopes = weights[:-1] * self._inverse_scale
        linear = np.append(slopes, weights[-1] - slopes @ self._centre).astype(np.float32)
        return Scorer(linear, self._bounds, no_trees())


def _tune_ridge(
    splits: list[tuple[Examples, Examples]], design: _Design
) -> tuple[float, float, list[Floats]]:
    """Relax the penalty while that helps. Returns the loss out of fold, the penalty and each fold's weights."""
    designs = [(design(train), design(test)) for train, test in splits]
    best = np.inf, _PENALTIES[0], [np.zeros(designs[0][0].shape[1])] * FOLDS
    for penalty in _PENALTIES:
        loss, weights = 0.0, []
        for (train, test), (inside, outside), start in zip(splits, designs, best[2], strict=True):
            weights.append(fit_ridge(train, inside, design.penalties(penalty), start))
            loss += test.loss(test.base + outside @ weights[-1].astype(np.float32))
        if loss >= best[0]:
            break
        best = loss, penalty, weights
    return best


class _Rows:
    """Examples as XGBoost holds them, with a regression and its margin."""

    def __init__(self, examples: Examples, line: Scorer) -> None:
        self.examples, self.line = examples, line
        self.linear = line.margin(examples.features)
        self.matrix = xgboost.DMatrix(examples.features, nthread=1)


class _Growth:
    """A booster in training. It stores its trees' outputs already multiplied by their share."""

    def __init__(self, rows: _Rows, recipe: _Recipe, seed: int, *watched: _Rows) -> None:
        self._rows, self._recipe, self._rounds = rows, recipe, 0
        self._start = rows.examples.base + (0.0 if recipe.apart else rows.linear)
        # One thread keeps the trees the same on every machine; callers fit several scorers side by side.
        parameters = {
            **_TREE_PARAMETERS,
            **recipe.parameters,
            "learning_rate": recipe.learning_rate * recipe.share,
            "max_depth": recipe.depth,
            "seed": seed,
            "seed_per_iteration": True,
            "nthread": 1,
        }
        self._booster = xgboost.Booster(parameters, [each.matrix for each in (rows, *watched)])

    def add_tree(self) -> None:
        examples = self._rows.examples
        p = examples.probabilities(self._start + self._trees(self._rows) / self._recipe.share)
        gradient, hessian = p - examples.targets, np.maximum(p * (1 - p), 1e-9)
        self._booster.boost(self._rows.matrix, self._rounds, grad=gradient, hess=hessian)
        self._rounds += 1

    def loss(self, rows: _Rows) -> float:
        if not rows.examples.count:
            return 0.0
        return rows.examples.loss(rows.examples.base + self._recipe.share * rows.linear + self._trees(rows))

    def scorer(self, rounds: int) -> Scorer:
        line = self._rows.line
        linear = line.linear * np.float32(self._recipe.share)
        return replace(line, linear=linear, booster=bytes(self._booster[:rounds].save_raw("ubj")))

    def _trees(self, rows: _Rows) -> Floats:
        return self._booster.predict(rows.matrix, output_margin=True, validate_features=False)


def _cross_boost(
    pairs: list[tuple[_Rows, _Rows]], recipe: _Recipe, seed: int
) -> tuple[float, int, list[Scorer]]:
    """Boost all folds in step until their summed loss stops falling. Returns it, the rounds and each fold's scorer."""
    folds = [(_Growth(train, recipe, seed, test), test) for train, test in pairs]
    losses = [sum(growth.loss(test) for growth, test in folds)]
    while len(losses) <= _MOST_ROUNDS and len(losses) - np.argmin(losses) <= recipe.patience:
        for growth, _ in folds:
            growth.add_tree()
        losses.append(sum(growth.loss(test) for growth, test in folds))
    rounds = int(np.argmin(losses))
    return losses[rounds], rounds, [growth.scorer(rounds) for growth, _ in folds if rounds]
