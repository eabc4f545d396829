import copy
from typing import Annotated

import pytest
import typer
from pydantic import create_model

from app.service import create_app
from app.settings import Settings
from tests.compatibility.record import breaches, read_record
from tests.compatibility.surface import (
    command_facts,
    current_surface,
    gather,
    http_facts,
    python_facts,
    settings_facts,
)


def test_this_version_honours_the_record():
    recorded = read_record()
    assert {
        "POST /v1/events",
        "journeyscore serve",
        "settings",
        "journeyscore.Model.score",
    } <= recorded.keys()
    assert breaches(recorded, current_surface()) == []


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    app = create_app(Settings.model_construct(home=tmp_path_factory.mktemp("home")))
    app.state.runtime.log.close()
    return app.openapi()


GONE = object()
SCHEMAS = "components schemas"
CHANGES = [
    ("paths /v1/events", GONE, "POST /v1/events is gone"),
    ("paths /v1/events post security", [{"admin_key_bearer": []}], "lost 'takes key api_key_bearer'"),
    ("paths /v1/coupons/{code}/redeem post requestBody required", True, "now requires a body"),
    (f"{SCHEMAS} ScoreBody properties step", GONE, "lost 'step is integer'"),
    (f"{SCHEMAS} ScoreBody properties step type", ["integer", "null"], "lost 'step is integer'"),
    (f"{SCHEMAS} ScoreBody required", [], "lost 'step is always there'"),
    (f"{SCHEMAS} Item properties cost", GONE, "lost 'has cost'"),
    (f"{SCHEMAS} Item required", ["product_id", "price"], "now requires price"),
    (f"{SCHEMAS} CouponRequest properties scheme enum", ["clicked"], """lost 'scheme: "any"'"""),
    (f"{SCHEMAS} PageEvent properties items maxItems", 10, "now requires items maxItems 10"),
    (f"{SCHEMAS} PageEvent properties items minItems", 1, "now requires items minItems 1"),
    (f"{SCHEMAS} PageEvent properties items maxItems", 10**9, None),
    (f"{SCHEMAS} CouponRequest properties scheme enum", GONE, None),
    (f"{SCHEMAS} Item properties new", {"type": "string", "maxLength": 5}, None),
    (f"{SCHEMAS} Item required", [], None),
    (f"{SCHEMAS} ScoreBody properties new", {"type": "string"}, None),
    ("paths /v1/new", {"post": {"requestBody": {"required": True}, "responses": {"200": {}}}}, None),
]


@pytest.mark.parametrize(("path", "value", "breach"), CHANGES)
def test_a_change_to_the_api_fails_unless_it_only_adds(document, path, value, breach):
    changed = parent = copy.deepcopy(document)
    *steps, last = path.split()
    for step in steps:
        parent = parent[step]
    parent[last] = value
    if value is GONE:
        del parent[last]
    found = breaches(gather(http_facts(document)), gather(http_facts(changed)))
    assert any(breach in each for each in found) if breach else found == []


def test_a_change_to_a_command_or_function_fails_unless_it_only_adds():
    def first(file: str, seed: int = 0): ...
    def added(file: str, seed: int = 0, quiet: bool = False): ...
    def renamed(file: str, random_seed: int = 0): ...
    def demanding(file: str, seed: Annotated[int, typer.Option()]): ...

    def surface(function):
        application = typer.Typer(add_completion=False)
        application.command()(function)
        return gather(command_facts(application), python_facts([("f", function, "")]))

    assert breaches(surface(first), surface(added)) == []
    assert {"f: lost 'has seed'", "journeyscore: lost 'has --seed'"} <= {
        *breaches(surface(first), surface(renamed))
    }
    assert breaches(surface(first), surface(demanding)) == [
        "f: now requires seed",
        "journeyscore: now requires --seed",
    ]


def test_a_setting_cannot_go_or_become_required():
    def surface(**fields):
        return gather(settings_facts(create_model("Settings", **fields)))

    before = surface(home=(str, ""))
    assert breaches(before, surface(home=(str, ""), new=(int, 0))) == []
    assert breaches(before, surface(home=(str, ...))) == ["settings: now requires home"]
    assert "settings: lost 'has home'" in breaches(before, surface(house=(str, "")))
