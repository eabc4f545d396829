from decimal import Decimal

import pytest

from tests.support.serving import body_of, problem_of


@pytest.fixture
def ask(browsing):
    def run(shop, journey_id, customer_id=None, **options):
        shop.send_events(journey_id, [*browsing, {"type": "end", "customer_id": customer_id}])
        return shop.coupon(journey_id, **options)

    return run


def test_the_settings_bound_the_discount(start, trained, ask, browsing):
    shop = start(**trained)
    free = shop.runtime.log.coupons.get(ask(shop, "free")["offer"]["code"])
    half, price = float(free.discount) / 2, float(free.price)
    bounds = {
        "max_discount": half / price,
        "max_discount_amount": free.discount / 2,
        "min_margin": (price - float(free.cost) - half) / price,
    }
    for name, bound in bounds.items():
        offer = ask(start(**trained, **{name: bound}, discount_step=Decimal("0.25")), name)["offer"]
        assert half - 0.26 < offer["discount"] <= half
        assert offer["discount"] % 0.25 == 0
    excluding = start(**trained, excluded_products=frozenset([browsing[2]["product_id"]]))
    assert ask(excluding, "excluded")["reason"] == "excluded"


def test_cooldown_and_budget_refuse_but_not_in_a_dry_run(start, trained, ask):
    first = ask(start(**trained), "first", "c")["offer"]
    shop = start(**trained, coupon_cooldown_seconds=600, daily_budget=Decimal("0.01"))
    assert shop.coupon("first")["offer"] == first
    assert ask(shop, "second", "c") == {"mode": "abandoned", "reason": "cooldown", "offer": None}
    assert ask(shop, "third", "d")["reason"] == "budget_exhausted"
    assert all(shop.coupon(name, dry_run=True)["offer"] for name in ("second", "third"))
    report = body_of(shop.get("/v1/reports/coupons"))
    assert (report["table"][0]["issued"], report["table"][0]["value_issued"]) == (1, first["discount"])
    assert "holdout_share" in report["warnings"][0]


def test_the_report_measures_what_the_offered_bought(start, trained, ask):
    shop, profits, held_out = start(**trained, holdout_share=0.5), [], []
    for name in "abcdefghijkl":
        decision = ask(shop, name, name)
        assert shop.coupon(name) == decision
        if offer := decision["offer"]:
            purchase = {"type": "purchase", "product_id": offer["product_id"], "coupon_code": offer["code"]}
            shop.send_events(f"{name} again", purchase | {"customer_id": name})
            used = shop.runtime.log.coupons.get(offer["code"])
            profits.append(float(used.price - used.cost - used.discount))
        else:
            assert decision["reason"] == "holdout"
            assert shop.coupon(name, dry_run=True)["offer"]
            held_out.append(name)
    report = body_of(shop.get("/v1/reports/coupons"))
    assert report["holdout"]["held_out"]["shoppers"] == len(held_out)
    assert report["estimates"]["incremental_profit"]["value"] == pytest.approx(sum(profits) / len(profits))
    assert report["estimates"]["redemption_rate"]["value"] == 1


def test_what_is_missing_says_how_to_make_it(start, trained, tmp_path):
    shop = start(**trained)
    refused = problem_of(shop.post("/v1/journeys/j/coupon", json={"engine": "demand"}), 503)
    assert "--model demand" in refused["detail"]
    assert "--model demand" in problem_of(shop.get("/v1/reports/demand"), 503)["detail"]
    assert "journeyscore evaluate" in problem_of(shop.get("/v1/reports/evaluation"), 404)["detail"]
    assert "report welfare" in problem_of(shop.get("/v1/reports/welfare"), 404)["detail"]
    shop.runtime.reports.save("welfare", {"estimates": {}}).write_text("{")
    assert "damaged" in problem_of(shop.get("/v1/reports/welfare"), 404)["detail"]
