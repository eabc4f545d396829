"""A request that stays in flight for as long as a test likes."""

import json
import socket
from contextlib import contextmanager
from http.client import HTTPResponse

from tests.support.services import LOOPBACK


class HeldRequest:
    def __init__(self, connection, body):
        self._connection = connection
        self._body = body

    def wait_until_admitted(self):
        """The server asks for the body only when the service starts to read it."""
        assert self._connection.recv(100).startswith(b"HTTP/1.1 100")

    def finish(self):
        self._connection.sendall(self._body)
        return self.answer()

    def first_line(self):
        return self._connection.recv(4096, socket.MSG_PEEK).partition(b"\r\n")[0].decode()

    def answer(self):
        with HTTPResponse(self._connection) as response:
            response.begin()
            return response.status, json.loads(response.read())


@contextmanager
def held_request(port, path, *, body=b'{"type":"end"}', length=None, key=None):
    """A POST of which only the head has been sent."""
    head = [f"POST {path} HTTP/1.1", f"Host: {LOOPBACK}", "Expect: 100-continue"]
    head += [f"Content-Length: {length or len(body)}", *([f"Authorization: Bearer {key}"] if key else [])]
    with socket.create_connection((LOOPBACK, port), timeout=30) as connection:
        connection.sendall("\r\n".join([*head, "", ""]).encode())
        yield HeldRequest(connection, body)
