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


class PrivateRedis:
    """A Redis that a test may pause, fill or kill."""

    def __init__(self, url, port, command, directory):
        self.url, self.port = url, port
        self.client = redis.Redis.from_url(url, retry=None)
        self._command, self._directory = command, directory

    def start(self):
        self.process = subprocess.Popen(self._command, cwd=self._directory, stdout=subprocess.DEVNULL)
        wait_until(lambda: _answers(self.client))

    def kill(self):
        self.process.kill()
        self.process.wait()


@contextmanager
def private_redis(*options, port=None, tls=False):
    if not shutil.which("redis-server"):
        unavailable("redis-server is not installed")
    port = port or free_port()
    with tempfile.TemporaryDirectory() as directory:
        url, listening = f"redis://{LOOPBACK}:{port}/0", ["--port", str(port)]
        if tls:
            certificate, key = _throwaway_certificate(Path(directory))
            url = f"rediss://{LOOPBACK}:{port}/0?ssl_ca_certs={certificate}"
            listening = ["--port", "0", "--tls-port", str(port), "--tls-auth-clients", "no"]
            listening += ["--tls-cert-file", certificate, "--tls-key-file", key]
        command = ["redis-server", "--bind", LOOPBACK, *listening, "--save", "", *options]
        server = PrivateRedis(url, port, command, directory)
        try:
            server.start()
            yield server
        finally:
            server.client.close()
            server.kill()


def _throwaway_certificate(directory):
    if not shutil.which("openssl"):
        unavailable("openssl is not installed")
    certificate, key = directory / "certificate.pem", directory / "key.pem"
    command = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1", "-subj", "/CN=test"]
    command += ["-addext", f"subjectAltName=IP:{LOOPBACK}", "-out", certificate, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return certificate, key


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


class PrivatePostgres:
    """A PostgreSQL that a test may freeze or kill. It does not sync: the kernel outlives a killed process."""

    def __init__(self, binaries, directory):
        self.port = free_port()
        self.process = None
        self._binaries = binaries
        # PostgreSQL runs only as an unprivileged user.
        user = "nobody" if os.geteuid() == 0 else None
        if user:
            shutil.chown(directory, user)
        self._quietly = {
            "user": user,
            "cwd": directory,
            "stdout": subprocess.DEVNULL,
            "stderr": subprocess.DEVNULL,
        }
        create = [binaries / "initdb", "-D", "data", "-U", "journeyscore", "-A", "trust", "-E", "UTF8", "-N"]
        subprocess.run([*create, "--no-locale"], check=True, **self._quietly)

    def start(self):
        command = [
            self._binaries / "postgres",
            "-D",
            "data",
            "-F",
            "-k",
            "",
            "-h",
            LOOPBACK,
            "-p",
            str(self.port),
        ]

        def is_up():
            # It refuses to start while the last of a killed server's processes is still dying.
            if self.process is None or self.process.poll() is not None:
                self.process = subprocess.Popen(command, **self._quietly)
            return self._answers()

        wait_until(is_up, seconds=60)

    def stop(self):
        if self.process is not None:
            self.process.send_signal(signal.SIGQUIT)
            self.process.wait()

    def kill(self):
        self._signal_all(signal.SIGKILL)
        self.process.wait()

    @contextmanager
    def frozen(self):
        self._signal_all(signal.SIGSTOP)
        try:
            yield
        finally:
            self._signal_all(signal.SIGCONT)

    def _signal_all(self, number):
        # Each child leads a process group of its own. Stopping the parent first keeps it from forking more.
        self.process.send_signal(signal.SIGSTOP)
        children = subprocess.run(["pgrep", "-P", str(self.process.pid)], capture_output=True).stdout.split()
        for process_id in [*map(int, children), self.process.pid]:
            os.kill(process_id, number)

    def _answers(self):
        import psycopg

        try:
            psycopg.connect(self.url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True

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
    binaries = _postgres_binaries()
    with tempfile.TemporaryDirectory() as directory:
        server = PrivatePostgres(binaries, directory)
        try:
            server.start()
            yield server
        finally:
            server.stop()
