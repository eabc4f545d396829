import pytest

from journeyscore.errors import ConfigurationError
from journeyscore.simulation.fashion import simulate_fashion
from journeyscore.simulation.shops import simulate_shop


@pytest.fixture(scope="module")
def simulated():
    return list(simulate_fashion(400, seed=4))


def named(journey, kind):
    return [event["product_id"] for event in journey.events if event["type"] == kind]


def test_events_tell_the_truth(simulated):
    for journey in simulated[:350]:  # whose returns are all due before the log ends
        truth, (bought, returned) = journey.truth, journey.truth.outcome()
        assert [each in named(journey, "click") for each in truth.product_ids] == truth.clicked.tolist()
        assert named(journey, "purchase") == [bought] * (bought is not None)
        assert named(journey, "return") == [bought] * returned


def test_some_returns_come_in_a_journey_of_their_own(simulated):
    returns = [(each, each.events[-1]) for each in simulated if named(each, "return")]
    apart = [event for journey, event in returns if event["journey_id"] != journey.journey_id]
    assert 0 < len(apart) < len(returns)
    assert all("customer_id" in event for event in apart)


def test_a_larger_coupon_wins_more_shoppers(simulated):
    left = [each for each in simulated if named(each, "click") and not named(each, "purchase")]
    won = [
        sum(
            bool(each.truth.outcome(coupon_on=named(each, "click")[0], discount=off).product_id)
            for each in left
        )
        for off in (0.0, 10.0, 30.0)
    ]
    assert 0 == won[0] < won[1] < won[2]


def test_a_seed_fixes_the_log():
    first, again, other = (
        [each.events for each in simulate_shop("fashion", 5, seed=seed)] for seed in (1, 1, 2)
    )
    assert first == again
    assert first[0][0]["items"] != other[0][0]["items"]


def test_bad_sizes_are_refused():
    with pytest.raises(ConfigurationError, match="page_size"):
        simulate_fashion(1, page_size=0)
