import socket
import subprocess
import sys

import pytest


def test_help_loads_no_heavy_library():
    script = (
        "import sys, app.cli; print(*{'numpy', 'pydantic', 'sqlalchemy', 'uvicorn'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("DEFAULT_MARGIN", "15", "JOURNEYSCORE_DEFAULT_MARGIN"),
        ("DATABASE_URL", "events.db", "database URL"),
        ("REDIS_URL", "127.0.0.1", "redis://"),
        ("MODEL_STORE_URL", "nosuch://models", "model store"),
    ],
)
def test_a_bad_setting_is_one_line(command, monkeypatch, name, value, cause):
    monkeypatch.setenv(f"JOURNEYSCORE_{name}", value)
    status, output, errors = command("serve", "--port", 0)
    assert (status, output, errors.count("\n")) == (1, "", 1)
    assert cause in errors


@pytest.mark.parametrize("name", ["serve", "demo"])
def test_a_port_in_use_is_one_line(command, name):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, _, errors = command(name, "--port", port)
    assert (status, errors) == (1, f"Error: cannot listen on 127.0.0.1 port {port}: Address already in use\n")


def test_a_closed_pipe_ends_the_command_quietly():
    simulate = [sys.executable, "-m", "app.cli", "simulate", "--journeys", "100000"]
    with subprocess.Popen(simulate, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline().startswith(b'{"type":"query"')
        process.stdout.close()
        assert process.stderr.read() == b""
