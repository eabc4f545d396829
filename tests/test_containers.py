"""What can be checked of the image and the compose file with no container engine."""

import json
import re
from pathlib import Path

import pytest
import typer
import yaml

from app.cli import cli
from app.settings import PREFIX, Settings

ROOT = Path(__file__).parents[1]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def test_only_the_api_is_published_and_only_on_loopback():
    published = [(name, port) for name, service in SERVICES.items() for port in service.get("ports", [])]
    assert published == [("api", "127.0.0.1:8000:8000")]


def test_no_secret_has_a_default():
    variables = [pair for service in SERVICES.values() for pair in service.get("environment", {}).items()]
    secrets = {value for name, value in variables if re.search("KEY|PASSWORD", name)}
    assert len(secrets) == 3
    assert all(re.fullmatch(r"\$\{\w+:\?[^}]*\}", value) for value in secrets)
    assert not any(re.search(r"://[^/]*:[^/]*@", value) for _, value in variables)


def test_the_api_and_the_worker_share_their_stores():
    api, worker = SERVICES["api"], SERVICES["worker"]
    assert api["volumes"] == worker["volumes"]
    assert worker["environment"].items() <= api["environment"].items()
    assert set(api["environment"]) - {PREFIX + name.upper() for name in Settings.model_fields} == {
        "PGPASSWORD"
    }


def test_services_are_checked_and_get_time_to_stop():
    assert {name for name, service in SERVICES.items() if "healthcheck" in service} == {
        "api",
        "postgres",
        "redis",
    }
    assert SERVICES["api"]["depends_on"]["postgres"] == {"condition": "service_healthy"}
    assert int(SERVICES["api"]["stop_grace_period"][:-1]) > Settings.model_fields["shutdown_seconds"].default


def test_the_image_has_the_driver_and_is_not_root():
    assert "'.[postgres]'" in DOCKERFILE
    assert (
        re.findall(r"^USER (\w+)", DOCKERFILE, re.MULTILINE)
        == re.findall(r"--uid ([1-9]\d*)", DOCKERFILE)
        != []
    )


@pytest.mark.parametrize("line", [SERVICES["worker"]["command"], json.loads(DOCKERFILE.rpartition("CMD")[2])])
def test_the_containers_commands_exist_with_their_options(line):
    name, *arguments = line
    context = typer.main.get_command(cli).commands[name].make_context(name, list(arguments))
    assert context.params[arguments[0].removeprefix("--")]
