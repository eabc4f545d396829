import gc
import weakref
from dataclasses import replace

import pytest

from model_store import ModelStore
from tests.support.services import wait_until
from tests.support.serving import body_of, problem_of

CLICK = {"type": "click", "product_id": "a", "customer_id": "c"}
NEVER = 86_400


@pytest.fixture
def store(tmp_path):
    return ModelStore(tmp_path / "models")


@pytest.fixture
def parts(journey_model):
    return journey_model.to_parts()


def served_version(shop):
    return body_of(shop.send_events("j", CLICK))["model_version"]


def test_the_first_model_serves_without_waiting_for_a_poll(start, store, parts):
    shop = start(model_poll_seconds=NEVER)
    body_of(shop.send_events("j", CLICK), 202)
    version = store.publish(parts)
    assert shop.score("j")["model_version"] == version
    assert body_of(shop.get("/readyz")) == {"status": "ok", "model_version": version}
    assert body_of(shop.get("/v1/reports/journey")) == store.document(version, "report")


def test_activation_reaches_every_worker_and_frees_the_old_model(start, store, parts):
    first, second = store.publish(parts), store.publish(parts, activate=False)
    asked, other = start(model_poll_seconds=NEVER), start(model_poll_seconds=0.02)
    asked.send_events("earlier", CLICK)
    assert served_version(asked) == served_version(other) == first
    old_models = [weakref.ref(shop.runtime.active.get().model) for shop in (asked, other)]

    activated = body_of(asked.post(f"/v1/models/{second}/activate"))
    assert served_version(asked) == activated["version"] == second
    wait_until(lambda: served_version(other) == second)
    listed = body_of(other.get("/v1/models"))["models"]
    assert [(each["version"], each["active"]) for each in listed] == [(second, True), (first, False)]
    gc.collect()
    assert [model() for model in old_models] == [None, None]


def test_bad_bundles_are_refused_and_the_old_model_serves_on(start, store, parts, tmp_path, caplog):
    good = store.publish(parts)
    hollow = store.publish(replace(parts, arrays={}), activate=False)
    cut_off = store.publish(parts, activate=False)
    largest = max((tmp_path / "models" / "bundles" / cut_off).iterdir(), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    shop = start(model_poll_seconds=0.02)

    for version in (hollow, cut_off):
        assert problem_of(shop.post(f"/v1/models/{version}/activate"), 409)["code"] == "bad_bundle"
    problem_of(shop.post("/v1/models/unknown/activate"), 404)
    assert store.active_version("journey") == good

    store.activate(hollow)
    wait_until(lambda: hollow in caplog.text)
    assert served_version(shop) == good
    better = store.publish(parts)
    wait_until(lambda: served_version(shop) == better)


def test_a_service_that_starts_on_a_bad_bundle_stores_events_and_says_why(start, store, parts):
    hollow = store.publish(replace(parts, arrays={}))
    shop = start()
    assert hollow in body_of(shop.send_events("j", CLICK), 202)["detail"]
    assert hollow in problem_of(shop.get("/readyz"), 503)["detail"]


def test_rollback_serves_the_version_before_unless_it_cannot_serve(start, store, parts):
    store.publish(replace(parts, arrays={}))
    first, second, _ = (store.publish(parts) for _ in range(3))
    shop = start(model_poll_seconds=NEVER)
    problem_of(shop.post("/v1/models/rollback", json={"kind": "demand"}), 422)
    problem_of(shop.post("/v1/models/rollback", json={"model": "demand"}), 404)
    assert body_of(shop.post("/v1/models/rollback"))["version"] == served_version(shop) == second
    assert body_of(shop.post("/v1/models/rollback", json={"model": "journey"}))["version"] == first
    problem_of(shop.post("/v1/models/rollback"), 409)
    assert store.active_version("journey") == served_version(shop) == first
