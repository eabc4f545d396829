from dataclasses import replace

import numpy as np
import pytest
import xgboost
from scipy.optimize import minimize
from scipy.special import expit

from journeyscore.errors import BundleError
from journeyscore.learning import boosting
from journeyscore.learning.boosting import fit_scorer
from journeyscore.learning.examples import ExampleList, Examples
from journeyscore.learning.forest import add_forest, read_forest
from journeyscore.learning.ridge import fit_ridge


def binary(truth, rows=4000, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, 5)).astype(np.float32)
    return Examples(x, rng.random(rows) < expit(truth(x)), np.zeros(rows), np.arange(rows) % 3)


def grouped(truth, count=1500, seed=0):
    rng, examples = np.random.default_rng(seed), ExampleList(5, grouped=True)
    for index in range(count):
        x = rng.normal(size=(rng.integers(2, 9), 5)).astype(np.float32)
        utility = truth(x) + rng.gumbel(size=len(x))
        examples.add(x, utility == utility.max(), 0.0, index % 3)
    return examples.examples()


def bent(x):
    return x[:, 0] + 2 * (np.abs(x[:, 1]) > 1) - 1


@pytest.mark.parametrize("depth", [1, 3, 6])
def test_flat_trees_agree_with_xgboost(depth):
    data = binary(bent, rows=500)
    x = data.features.round(1)  # so that values fall exactly on thresholds
    matrix = xgboost.DMatrix(x, data.labels)
    booster = xgboost.train({"max_depth": depth, "base_score": 0.0, "gamma": 0.2}, matrix, 20)
    margin = np.zeros(len(x))
    add_forest(read_forest(bytes(booster.save_raw("ubj"))), x, margin)
    assert margin == pytest.approx(booster.predict(matrix, output_margin=True), abs=1e-5)


@pytest.mark.parametrize("make", [binary, grouped])
def test_ridge_matches_a_general_optimiser(make):
    data, penalty = make(bent), np.full(5, 3.0)
    found = fit_ridge(data, data.features, penalty, np.zeros(5))
    best = minimize(lambda w: data.loss(data.features @ w) + 1.5 * w @ w, np.zeros(5))
    assert found == pytest.approx(best.x, abs=0.015)


@pytest.mark.parametrize("make", [binary, grouped])
def test_trees_find_what_a_line_cannot(make):
    fitted, fresh = fit_scorer(make(bent), trusted=1, seed=0), make(bent, seed=1)
    assert fitted.summary["trees"] > 0
    assert fresh.loss(fitted.scorer.margin(fresh.features)) < 1.03 * fresh.loss(bent(fresh.features))


def test_reported_loss_is_that_of_the_held_out_scorers():
    data = binary(bent)
    fitted = fit_scorer(data, trusted=1, seed=0)
    parts = [data.select(data.fold == fold) for fold in range(3)]
    loss = sum(p.loss(scorer.margin(p.features)) for p, scorer in zip(parts, fitted.held_out, strict=True))
    assert loss / data.count == pytest.approx(fitted.summary["log_loss"], rel=1e-3)


@pytest.mark.parametrize(
    ("rows", "log_odds", "low", "high"), [(300, 50, 0.99, 1), (300, -50, 0, 0.01), (0, 0, 0.49, 0.51)]
)
def test_one_class_or_no_rows_gives_a_finite_answer(rows, log_odds, low, high):
    scorer = fit_scorer(binary(lambda x: x[:, 0] * 0 + log_odds, rows=rows), trusted=1, seed=0).scorer
    assert low < expit(scorer.margin(np.ones((1, 5), np.float32)))[0] < high


def test_trees_grown_apart_are_averaged_with_the_line(monkeypatch):
    monkeypatch.setattr(boosting, "_AVERAGING_RECIPES", boosting._AVERAGING_RECIPES[1:])
    data, fresh = grouped(bent), grouped(bent, seed=1)
    fitted = fit_scorer(data, trusted=1, seed=0, averaging=True)
    line = fit_ridge(data, data.features, np.ones(5), np.zeros(5))
    assert fitted.summary["averaged"]
    assert fitted.scorer.linear[0] == pytest.approx(line[0] / 2, rel=0.05)
    assert fresh.loss(fitted.scorer.margin(fresh.features)) < 0.95 * fresh.loss(fresh.features @ line)
    parts = [data.select(data.fold == fold) for fold in range(3)]
    loss = sum(p.loss(scorer.margin(p.features)) for p, scorer in zip(parts, fitted.held_out, strict=True))
    assert loss / data.count == pytest.approx(fitted.summary["log_loss"], rel=1e-3)


def test_soft_labels_without_noise_give_the_true_weights():
    data = binary(lambda x: x[:, 0] - 0.5 * x[:, 1], rows=200)
    truth = np.array([1, -0.5, 0, 0, 0])
    soft = replace(data, soft_labels=expit(data.features @ truth))
    hard_error, soft_error = (
        np.abs(fit_ridge(each, data.features, np.full(5, 1e-3), np.zeros(5)) - truth).max()
        for each in (data, soft)
    )
    assert soft_error < 0.04 < hard_error


def test_a_scorer_reads_only_the_columns_that_it_was_fitted_to():
    data = binary(bent, rows=500)
    scorer = fit_scorer(data, trusted=1, seed=0).scorer
    assert np.array_equal(scorer.margin(np.tile(data.features, 2)), scorer.margin(data.features))
    with pytest.raises(BundleError, match="takes 5 features"):
        scorer.margin(data.features[:, :4].copy())
