"""Servers in processes of their own, and a client light enough to time them."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import orjson

from app.cli.serve import LOOPBACK

_START_SECONDS = 300


def get(path: str) -> bytes:
    return f"GET {path} HTTP/1.1\r\nHost: {LOOPBACK}\r\n\r\n".encode()


def post(path: str, document: Any) -> bytes:
    body = orjson.dumps(document)
    head = f"POST {path} HTTP/1.1\r\nHost: {LOOPBACK}\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


class Connection:
    """One keep-alive connection. Requests are built beforehand and answers are not parsed."""

    def __init__(self, port: int) -> None:
        self._socket = socket.create_connection((LOOPBACK, port), timeout=60)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def time(self, request: bytes) -> float:
        """Seconds until the whole answer has come. It must be a 200: a 202 would have skipped the model."""
        started = time.perf_counter()
        self._socket.sendall(request)
        answer = self._receive()
        while b"\r\n\r\n" not in answer:
            answer += self._receive()
        head, _, body = answer.partition(b"\r\n\r\n")
        length = int(head.partition(b"content-length:")[2].split()[0])
        while len(body) < length:
            body += self._receive()
        if not head.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"{head.splitlines()[0]!r}: {body[:500]!r}")
        return time.perf_counter() - started

    def close(self) -> None:
        self._socket.close()

    def _receive(self) -> bytes:
        if chunk := self._socket.recv(1 << 17):
            return chunk
        raise ConnectionError("the server closed the connection")


@contextmanager
def server(arguments: Sequence[str], *, directory: Path, settings: Mapping[str, str]) -> Iterator[int]:
    """Run `python -m ARGUMENTS --port N` with none of the user's own settings; give the port once it is open."""
    with socket.create_server((LOOPBACK, 0)) as probe:
        port = probe.getsockname()[1]
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JOURNEYSCORE_")}
    environment |= {f"JOURNEYSCORE_{name.upper()}": value for name, value in settings.items()}
    environment["PYTHONPATH"] = str(Path(__file__).resolve().parent.parent)
    command, output = [sys.executable, "-m", *arguments, "--port", str(port)], directory / f"{port}.log"
    with (
        output.open("wb") as log,
        subprocess.Popen(command, cwd=directory, env=environment, stdout=log, stderr=log) as process,
    ):
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not _has_started(output):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"{arguments[0]} did not start:\n{output.read_text()}")
                time.sleep(0.05)
            yield port
        finally:
            process.terminate()


def _has_started(output: Path) -> bool:
    # Asking the server would spend its first request, which is one of the measurements.
    return b"Uvicorn running on" in output.read_bytes()
