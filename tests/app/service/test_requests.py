"""What the service does with paths and bodies. None of it needs a model."""

import sqlite3
from contextlib import closing

import pytest

from app.service import create_app
from tests.support.isolation import isolate_settings
from tests.support.serving import body_of, journey_path, problem_of, serving

END = {"type": "end"}


@pytest.fixture(scope="module")
def shop(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("home")) as shop:
        yield shop


def fields_of(response):
    return [error["field"] for error in problem_of(response, 422)["errors"]]


def test_without_a_model_events_are_stored_and_scores_say_how_to_train(shop, name):
    event = END | {"event_id": 1, "timestamp": 1709296200000, "own": {"kept": [1]}}
    accepted = body_of(shop.send_events(name, [event, event]), 202)
    assert (accepted["journey_id"], accepted["stored"], accepted["duplicates"]) == (name, 1, 1)
    journey = shop.journey(name)
    assert journey["events"][0].pop("received_at").endswith("Z")
    assert journey == {
        "journey_id": name,
        "status": "abandoned",
        "events": [event | {"journey_id": name, "event_id": "1", "timestamp": "2024-03-01T12:30:00Z"}],
    }
    for response in (
        shop.get(f"{journey_path(name)}/probabilities"),
        shop.post(f"{journey_path(name)}/coupon"),
        shop.get("/v1/reports/journey"),
        shop.get("/readyz"),
    ):
        assert "journeyscore train" in problem_of(response, 503)["detail"]
    assert body_of(shop.get("/healthz")) == {"status": "ok"}
    assert body_of(shop.get("/v1/models")) == {"models": []}


def test_ids_that_look_alike_or_like_routes_stay_apart(shop):
    ids = [
        "a/b",
        "a%2Fb",
        "a:b",
        "a b",
        "a+b",
        "a\nb",
        "a?b#c",
        "/",
        "a/probabilities",
        "a/events",
        "ü😀",
        "a",
    ]
    for journey_id in ids:
        assert body_of(shop.send_events(journey_id, END), 202)["journey_id"] == journey_id
    assert [[event["journey_id"] for event in shop.journey(each)["events"]] for each in ids] == [
        [each] for each in ids
    ]


def test_a_slash_that_a_proxy_decoded_still_works(shop):
    assert body_of(shop.post("/v1/journeys/x/y/events", json=END), 202)["journey_id"] == "x/y"


@pytest.mark.parametrize("encoded", ["", "a%00", "%FF", "x" * 257], ids=["empty", "NUL", "not UTF-8", "long"])
def test_an_impossible_id_is_refused(shop, encoded):
    assert fields_of(shop.post(f"/v1/journeys/{encoded}/events", json=END)) == ["journey_id"]
    assert fields_of(shop.get(f"/v1/journeys/{encoded}")) == ["journey_id"]


INVALID = {
    "one bad event": (b'[{"type":"end"},{"type":"page","items":[{"price":1}]}]', "[1].items[0].product_id"),
    "NaN": (b'[{"type":"end"},{"type":"click","product_id":1,"price":NaN}]', "[1].price"),
    "overflow": (b'{"type":"click","product_id":1,"price":1e999}', "price"),
    "surrogate": (b'{"type":"click","product_id":"\\ud800"}', "product_id"),
    "another journey": (b'[{"type":"end"},{"type":"end","journey_id":"other"}]', "[1].journey_id"),
    "cut off": (b'[{"type":"end"},', "body"),
    "not UTF-8": (b'{"type":"end","a":"\xff"}', "body"),
    "deep": (b"[" * 100_000, "body"),
    "no body": (b"", "body"),
    "no events": (b"[]", "body"),
}


@pytest.mark.parametrize(("body", "field"), INVALID.values(), ids=INVALID)
def test_an_invalid_request_names_the_field_and_stores_nothing(shop, name, body, field):
    assert fields_of(shop.post(f"{journey_path(name)}/events", content=body)) == [field]
    problem_of(shop.get(journey_path(name)), 404)


def test_a_bad_option_stores_nothing_either(shop, name):
    assert fields_of(shop.send_events(name, END, top=-1)) == ["top"]
    problem_of(shop.get(journey_path(name)), 404)


def test_bulk_intake_is_all_or_nothing(shop, name):
    event = END | {"journey_id": name, "event_id": "e"}
    assert fields_of(shop.post("/v1/events", json=[event, END])) == ["[1].journey_id"]
    batch = [event, event, event | {"journey_id": 10**22 + 1}]
    assert body_of(shop.post("/v1/events", json=batch)) == {"stored": 2, "duplicates": 1}
    assert len(shop.journey(str(10**22 + 1))["events"]) == 1


def test_the_catalog_is_all_or_nothing_and_completes_events(shop, name):
    product = {"product_id": name, "price": 19.99, "cost": 12.1}
    click = {"type": "click", "product_id": name}
    assert fields_of(shop.put("/v1/products", json=[product, product | {"available": "no"}])) == [
        "[1].available"
    ]
    shop.send_events(name, click)
    assert body_of(shop.put("/v1/products", json=[product])) == {"stored": 1}
    shop.send_events(name, click)
    assert [event.get("cost") for event in shop.journey(name)["events"]] == [None, 12.1]


def test_unknown_routes_and_methods_are_problems(shop):
    assert problem_of(shop.get("/v1/nothing"), 404)["code"] == "not_found"
    assert problem_of(shop.get("/v1/reports/nothing"), 404)["code"] == "not_found"
    response = shop.delete("/v1/events")
    assert (problem_of(response, 405)["code"], response.headers["allow"]) == ("method_not_allowed", "POST")


def test_a_failing_database_is_a_503_until_it_recovers(start, tmp_path):
    shop = start()
    with closing(sqlite3.connect(tmp_path / "events.db", isolation_level=None)) as database:
        database.execute("ALTER TABLE journeys RENAME TO away")
        for response in (shop.send_events("j", END), shop.get("/readyz")):
            assert problem_of(response, 503)["code"] == "storage_unavailable"
            assert "retry-after" in response.headers
        database.execute("ALTER TABLE away RENAME TO journeys")
    assert body_of(shop.send_events("j", END), 202)["stored"] == 1


def test_a_bug_is_a_problem_that_gives_nothing_away(start, monkeypatch):
    monkeypatch.setattr("app.routes.events.parse_events", lambda _: {}["private"])
    assert "private" not in str(problem_of(start().post("/v1/events", json=[]), 500))


def test_with_no_settings_the_environment_is_read(monkeypatch, tmp_path):
    isolate_settings(monkeypatch, tmp_path)
    monkeypatch.setenv("JOURNEYSCORE_HOME", str(tmp_path / "elsewhere"))
    create_app().state.runtime.log.close()
    assert (tmp_path / "elsewhere" / "events.db").exists()
