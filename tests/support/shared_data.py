"""Things that tests use but the project does not ship: real data sets beside the checkout, and services."""

import os
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


def unavailable(reason):
    """Skip the test on a user's machine; fail it in CI, where nothing may be missing."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def shared_file(name):
    """The path of a real data set in ../shared/data."""
    path = SHARED_DATA / name
    if not path.is_file():
        unavailable(f"../shared/data/{name} is not here")
    return path
