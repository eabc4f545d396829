from typing import NamedTuple

import pytest

from app.cli import main
from tests.support.isolation import isolate_settings


class Result(NamedTuple):
    status: int
    output: str
    errors: str


@pytest.fixture
def command(monkeypatch, tmp_path, capsys):
    """Runs `journeyscore` in this process, in an empty directory."""
    isolate_settings(monkeypatch, tmp_path)
    monkeypatch.delenv("FORCE_COLOR", raising=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        return Result(stopped.value.code, *capsys.readouterr())

    return run
