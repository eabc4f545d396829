import json

import pytest

from event_store import EventLog
from journeyscore.demand.fit import DemandOptions, fit_demand_model
from journeyscore.errors import ConfigurationError, NoModelError
from journeyscore.simulation.fashion import simulate_fashion
from journeyscore.simulation.store import simulate_store
from journeyscore.welfare import OfferPolicy
from model_store import ModelStore
from workers.welfare_report import welfare_report


@pytest.fixture
def log(tmp_path):
    with EventLog(f"sqlite:///{tmp_path}/events.db") as log:
        yield log


@pytest.fixture
def store(tmp_path):
    return ModelStore(tmp_path / "models")


def report_on(log, store, engine=None):
    report = welfare_report(log, store, engine=engine, policy=OfferPolicy(), inactivity_seconds=1800)
    return json.loads(json.dumps(report, allow_nan=False))


def assert_wider_schemes_gain_more(report):
    gains = {row["rule"]: row["profit_gain"] for row in report["table"]}
    assert (
        0
        < max(gains["flat"], gains["half_margin"])
        <= gains["last_clicked"]
        <= gains["clicked"]
        <= gains["any"]
    )
    estimate = report["estimates"]["any:profit_gain"]
    assert estimate["low"] < estimate["value"] == gains["any"] < estimate["high"]


def test_by_the_journey_model(log, store, journey_model, shop_journeys):
    log.append(event for journey in shop_journeys[:120] for event in journey)
    version = store.publish(journey_model.to_parts())
    report = report_on(log, store)
    assert (report["engine"], report["model_version"], report["journeys"]) == ("journey", version, 120)
    assert_wider_schemes_gain_more(report)
    with pytest.raises(NoModelError, match="train --model demand"):
        report_on(log, store, "demand")


def test_by_a_demand_model_with_costs_from_the_catalog_alone(log, store):
    simulated = list(simulate_store(400, seed=1, products=8))
    events = [event for journey in simulated for event in journey.events]
    log.append({name: value for name, value in event.items() if name != "cost"} for event in events)
    store.publish(fit_demand_model(log.journeys(), options=DemandOptions(spec="logit")).to_parts())
    shelf = simulated[0].truth.decision
    log.catalog.put(
        {"product_id": name, "cost": cost}
        for name, cost in zip(shelf.product_ids, shelf.costs.tolist(), strict=True)
    )

    report = report_on(log, store)
    earned = sum(event["price"] - event["cost"] for event in events if event["type"] == "purchase")
    assert (report["engine"], report["table"][0]["profit"]) == ("demand", pytest.approx(earned))
    assert_wider_schemes_gain_more(report)


def test_an_active_returns_model_makes_profit_net(log, store, demand_model, returns_model):
    simulated = list(simulate_fashion(150, seed=2, page_size=8))
    log.append(event for journey in simulated for event in journey.events)
    store.publish(demand_model.to_parts())
    blind = report_on(log, store)
    version = store.publish(returns_model.to_parts())
    aware = report_on(log, store)

    refunded = sum(
        (each.truth.prices - each.truth.costs)[each.truth.product_ids.index(each.events[-1]["product_id"])]
        for each in simulated
        if each.events[-1]["type"] == "return"
    )
    assert (blind.get("returns_model_version"), aware["returns_model_version"]) == (None, version)
    assert blind["table"][0]["profit"] - aware["table"][0]["profit"] == pytest.approx(refunded)
    assert refunded > 0
    assert 0 < aware["table"][2]["profit_gain"] < blind["table"][2]["profit_gain"]


def test_says_what_is_missing(log, store):
    with pytest.raises(NoModelError, match="journeyscore train"):
        report_on(log, store)
    with pytest.raises(ConfigurationError, match="no engine 'returns'"):
        report_on(log, store, "returns")
