import numpy as np
import pytest
from scipy import stats

from journeyscore.journey.reference.ghk import simulate_purchases
from journeyscore.journey.reference.truncated import normal_above


@pytest.mark.parametrize("lower", [-2.0, 0.29, 0.31, 2.0, 30.0])
def test_truncated_draws_follow_the_truncated_normal(lower):
    rng = np.random.default_rng(0)
    draws = [normal_above(lower, rng) for _ in range(4000)]
    assert stats.kstest(draws, stats.truncnorm(lower, np.inf).cdf).pvalue > 0.001


def test_grouped_legs_match_simulated_shoppers():
    rng = np.random.default_rng(1)
    utilities = rng.normal(0.2, 0.8, (2, 6))
    weights = np.array([0.8, 0.2])
    consideration = np.array([0.5, 0.3, 0.9, 0.8, 0.9, 0.6])
    group, group_consideration = np.array([0, 0, 1, 1, 1, 2]), np.array([1.0, 0.4, 0.7])

    shoppers = 400_000
    considered = (rng.random((shoppers, 3)) < group_consideration)[:, group]
    considered &= rng.random((shoppers, 6)) < consideration
    values = utilities[rng.choice(2, shoppers, p=weights)] + rng.standard_normal((shoppers, 6))
    bought = np.column_stack([np.where(considered, values, -np.inf), np.zeros(shoppers)]).argmax(axis=1)

    estimate = simulate_purchases(
        utilities, weights, consideration, group, group_consideration, samples=100_000, rng=rng
    )
    assert np.append(*estimate) == pytest.approx(np.bincount(bought) / shoppers, abs=0.003)


def test_with_no_products_nothing_is_bought():
    probabilities, none = simulate_purchases(
        np.empty((1, 0)),
        np.ones(1),
        np.empty(0),
        np.empty(0, np.int64),
        np.ones(1),
        samples=3,
        rng=np.random.default_rng(0),
    )
    assert (len(probabilities), none) == (0, 1.0)
