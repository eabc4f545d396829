import numpy as np
import pytest

from journeyscore.errors import TrainingError
from journeyscore.journey.fit import FitOptions, fit_journey_model
from tests.support.events import END, click, item, page, purchase

QUICK = FitOptions(max_sweeps=80)


def small_shop(count=150, *, buying=0.4, seed=0):
    """Shoppers click the best of eight products: utility is 0.5·rating − 2·log price − 0.3·log rank, plus noise."""
    rng, journeys = np.random.default_rng(seed), []
    for _ in range(count):
        prices, ratings = rng.lognormal(4, 0.4, 8), rng.uniform(1, 5, 8)
        utility = 0.5 * ratings - 2 * np.log(prices) - 0.3 * np.log(np.arange(1, 9)) + rng.normal(size=8)
        best = f"p{utility.argmax()}"
        items = [item(f"p{i}", prices[i].item(), rating=ratings[i].item(), shop="ours") for i in range(8)]
        journeys.append([page(*items), click(best), purchase(best) if rng.random() < buying else END])
    return journeys


def test_150_journeys_are_enough_to_rank_products():
    model = fit_journey_model(small_shop(), options=QUICK)
    estimates = model.report["estimates"]
    assert estimates["price"]["value"] < 0 < estimates["rating"]["value"]
    assert ("attribute", "shop", "not used: constant") in model.describe_inputs()
    fresh = small_shop(100, seed=1)
    scores = [model.score(events[:1]) for events in fresh]
    assert (
        np.mean(
            [s.product_ids[0] == events[1]["product_id"] for s, events in zip(scores, fresh, strict=True)]
        )
        > 0.3
    )
    assert np.mean([s.purchase_probability for s in scores]) == pytest.approx(0.4, abs=0.15)


@pytest.mark.parametrize(("buying", "warning"), [(0.0, "No journey ends"), (1.0, "Every finished journey")])
def test_everyone_or_no_one_buys(buying, warning):
    journeys = small_shop(buying=buying)
    model = fit_journey_model(journeys, options=QUICK)
    assert model.score(journeys[0][:2]).purchase_probability == pytest.approx(buying, abs=0.1)
    assert any(warning in text for text in model.diagnostics["warnings"])


def test_a_log_with_no_pages_still_trains():
    journeys = [[click("a", price=10.0), purchase("a") if i % 4 == 0 else END] for i in range(80)]
    model = fit_journey_model(iter(journeys), options=QUICK)
    assert model.score([click("b", price=5.0)]).purchase_probability == pytest.approx(0.25, abs=0.1)


def test_the_same_seed_gives_the_same_model():
    journeys = small_shop(40)
    first, again, other = (
        fit_journey_model(journeys, options=FitOptions(seed=seed, max_sweeps=30)).score(journeys[0][:2])
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_open_journeys_are_not_counted_as_lost_sales():
    unfinished = [events[:2] for events in small_shop(150, seed=2)]
    model = fit_journey_model(small_shop(buying=0.8) + unfinished, options=QUICK)
    assert np.mean([model.score(events).purchase_probability for events in unfinished]) > 0.65
    assert any("still open" in text for text in model.diagnostics["warnings"])


@pytest.mark.parametrize(
    ("journeys", "message"),
    [
        ([], "has 0 journeys"),
        ([[{"type": "touch", "channel": "x"}]] * 50, "has 0"),
        ([[END]] * 50, "needs pages or clicks"),
    ],
)
def test_a_log_that_cannot_train_says_why(journeys, message):
    with pytest.raises(TrainingError, match=message):
        fit_journey_model(journeys, options=QUICK)
