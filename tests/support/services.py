"""Real Redis and PostgreSQL for tests, all on loopback."""

import importlib.util
import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import redis

from tests.support.shared_data import unavailable

LOOPBACK = "127.0.0.1"
REDIS_URL = f"redis://{LOOPBACK}:6379/0"


class RedisSpace(NamedTuple):
    url: str
    prefix: str
    client: redis.Redis

    def keys(self):
        return list(self.client.scan_iter(f"{self.prefix}*", count=1000))


def free_port():
    with socket.create_server((LOOPBACK, 0)) as probe:
        return probe.getsockname()[1]


def wait_until(condition, *, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"still not so after {seconds} seconds"
        time.sleep(0.01)


def _answers(client):
    try:
        return client.ping()
    except redis.RedisError:
        return False


@contextmanager
def shared_redis():
    """The machine's Redis under a key prefix of this test's own, whose keys are deleted afterwards."""
    with redis.Redis.from_url(REDIS_URL, socket_timeout=5, retry=None) as client:
        if not _answers(client):
            unavailable(f"no Redis answers at {REDIS_URL}")
        space = RedisSpace(REDIS_URL, f"journeyscore-test-{secrets.token_hex(6)}:", client)
        try:
            yield space
        finally:
            if keys := space.keys():
                client.delete(*keys)


class PrivateRedis(NamedTuple):
    url: str
    port: int
    client: redis.Redis
    process: subprocess.Popen


@contextmanager
def private_redis(*options, port=None):
    """A Redis that the test may pause, fill or kill."""
    if not shutil.which("redis-server"):
        unavailable("redis-server is not installed")
    port = port or free_port()
    url = f"redis://{LOOPBACK}:{port}/0"
    command = ["redis-server", "--bind", LOOPBACK, "--port", str(port), "--save", "", *options]
    with (
        tempfile.TemporaryDirectory() as directory,
        subprocess.Popen(command, cwd=directory, stdout=subprocess.DEVNULL) as process,
        redis.Redis.from_url(url, retry=None) as client,
    ):
        try:
            wait_until(lambda: _answers(client))
            yield PrivateRedis(url, port, client, process)
        finally:
            process.kill()


@contextmanager
def private_redis_cluster():
    """Two nodes, each with half of the slots."""
    with ExitStack() as stack:
        nodes = []
        for first_slot in (0, 8192):
            bus = free_port()
            node = stack.enter_context(private_redis("--cluster-enabled", "yes", "--cluster-port", str(bus)))
            node.client.execute_command("CLUSTER", "ADDSLOTSRANGE", first_slot, first_slot + 8191)
            nodes.append(node)
        nodes[0].client.execute_command("CLUSTER", "MEET", LOOPBACK, nodes[1].port, bus)
        wait_until(lambda: all(node.client.cluster("INFO")["cluster_state"] == "ok" for node in nodes))
        yield nodes


class PrivatePostgres(NamedTuple):
    port: int

    def url(self, database):
        return f"postgresql://journeyscore@{LOOPBACK}:{self.port}/{database}"

    def create_database(self):
        """The URL of a new, empty database."""
        import psycopg

        name = f"test_{secrets.token_hex(6)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)


def _postgres_binaries():
    # Debian keeps the server's programs off the PATH.
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not found or not importlib.util.find_spec("psycopg"):
        unavailable("PostgreSQL or psycopg is not installed")
    return Path(found).resolve().parent


@contextmanager
def private_postgres():
    """A throwaway PostgreSQL server."""
    binaries, port = _postgres_binaries(), free_port()
    # PostgreSQL runs only as an unprivileged user.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as directory:
        if user:
            shutil.chown(directory, user)
        quietly = {"user": user, "cwd": directory, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        create = [binaries / "initdb", "-D", "data", "-U", "journeyscore", "-A", "trust", "-E", "UTF8", "-N"]
        subprocess.run([*create, "--no-locale"], check=True, **quietly)
        address = ["-h", LOOPBACK, "-p", str(port)]
        ready = [binaries / "pg_isready", *address, "-U", "journeyscore", "-d", "postgres"]
        with subprocess.Popen(
            [binaries / "postgres", "-D", "data", "-F", "-k", "", *address], **quietly
        ) as server:
            try:
                wait_until(lambda: subprocess.run(ready, **quietly).returncode == 0)
                yield PrivatePostgres(port)
            finally:
                server.send_signal(signal.SIGQUIT)
