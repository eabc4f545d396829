"""The project as a user gets it: a wheel and a Makefile."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.isolation import isolate_settings

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
PACKAGES = PROJECT["tool"]["importlinter"]["root_packages"]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A directory with the built wheel installed in it."""
    directory = tmp_path_factory.mktemp("wheel")
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", directory], cwd=ROOT, check=True
    )
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index", "--no-compile"]
    subprocess.run([*install, "--target", directory / "site", *directory.glob("*.whl")], check=True)
    return directory / "site"


def files_under(root):
    paths = (path for package in PACKAGES for path in (root / package).rglob("*"))
    visible = (path for path in paths if path.is_file() and not path.name.startswith("."))
    return {path.relative_to(root) for path in visible if "__pycache__" not in path.parts}


def test_the_wheel_holds_every_file_of_the_packages(installed):
    assert files_under(installed) == files_under(ROOT)


def test_the_installed_command_works_outside_the_checkout(installed, tmp_path, monkeypatch):
    isolate_settings(monkeypatch, tmp_path)
    # -S leaves out the editable install's path file, so the checkout cannot fill a gap in the wheel.
    libraries = [path for path in sys.path if path.endswith("-packages")]
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(installed), *libraries]))
    command = [sys.executable, "-S", installed / "bin" / "journeyscore"]
    events = subprocess.check_output([*command, "simulate", "--journeys", "3"])
    summary = subprocess.check_output([*command, "import", "-"], input=events).decode()
    assert f"Imported {len(events.splitlines())} new events" in summary


def test_every_dependency_is_pinned_within_its_range():
    lines = (ROOT / "constraints.txt").read_text().splitlines()
    pins = dict(line.split("==") for line in lines if line and not line.startswith("#"))
    extras = [line for extra in PROJECT["project"]["optional-dependencies"].values() for line in extra]
    for requirement in map(Requirement, PROJECT["project"]["dependencies"] + extras):
        if requirement.name != "journeyscore":
            assert pins[canonicalize_name(requirement.name)] in requirement.specifier


def test_make_explains_a_python_that_is_too_old(tmp_path):
    make = ["make", "install", "PYTHON=false", f"VENV={tmp_path / 'venv'}"]
    result = subprocess.run(make, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode != 0
    assert "needs Python 3.11 or newer" in result.stderr


@pytest.mark.parametrize(("ci", "status"), [("", 0), ("true", 1)])
def test_a_skipped_test_fails_the_run_in_ci(tmp_path, ci, status):
    (tmp_path / "test_it.py").write_text("import pytest\ndef test_it(): pytest.skip('no Redis')")
    run = [
        sys.executable,
        "-m",
        "pytest",
        "-c",
        ROOT / "pyproject.toml",
        "-p",
        "no:cacheprovider",
        "test_it.py",
    ]
    environment = os.environ | {"CI": ci, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    assert subprocess.run(run, cwd=tmp_path, env=environment, capture_output=True).returncode == status
