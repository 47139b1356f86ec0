"""The HTTP client of users and caches: one GET a connection, its body handed over as it arrives."""

from __future__ import annotations

import errno
import os
import socket
import time
from collections.abc import Callable

from testbed.cache.poller import READ, WRITE, BareSocket, Poller

_STREAM = int(socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
_READ = 1 << 18
_MAX_HEAD = 4096
TIMED_OUT = "no answer in time"
NO_PATH = os.strerror(errno.EHOSTUNREACH)


def new_socket() -> BareSocket:
    connection = BareSocket(socket.AF_INET, _STREAM)
    # A reader sends nothing, so only a probe reveals that its server has gone.
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    return connection


def request_head(address: str, target: str, number: int) -> bytes:
    head = f"GET {target} HTTP/1.1\r\nHost: {address}\r\nX-Request: {number}\r\nConnection: close\r\n\r\n"
    return head.encode()


class Client:
    """Holds the transfers in flight, and fails those that stay silent for `timeout` seconds."""

    def __init__(self, timeout: float, port: int = 80) -> None:
        self.poller, self.port = Poller(), port
        self.loop = self.poller.loop
        self.active: set[Fetch] = set()
        self.timeout = timeout
        self._fail_silent()

    def close(self) -> None:
        self._timer.cancel()
        for fetch in list(self.active):
            fetch.release()
        self.poller.close()

    def _fail_silent(self) -> None:
        limit = time.monotonic() - self.timeout
        self._timer = self.loop.call_later(0.25, self._fail_silent)
        for fetch in [each for each in self.active if each.heard < limit]:
            fetch.end(TIMED_OUT)


class Fetch:
    """`on_data` gets each piece of a 200's body; `on_done` gets this object, once, when `error` is final."""

    __slots__ = ("_client", "_on_data", "_on_done", "_request", "_socket", "error", "head", "heard", "left")

    def __init__(
        self,
        client: Client,
        connection: BareSocket,
        address: str,
        request: bytes,
        on_data: Callable[[bytes], None],
        on_done: Callable[[Fetch], None],
    ) -> None:
        self._client, self._socket, self._request = client, connection, request
        self._on_data, self._on_done = on_data, on_done
        self.head = b""
        self.left = -1  # bytes of the body still to come; negative until the head is whole
        self.error: str | None = None
        self.heard = time.monotonic()
        client.active.add(self)
        connection.connect_ex((address, client.port))  # a failure shows when the request is sent
        client.poller.watch(connection, WRITE, self._send)

    def header(self, name: bytes) -> bytes:
        """Only the lab's own servers answer, so names are spelled one way."""
        return self.head.partition(b"\r\n%b: " % name)[2].partition(b"\r\n")[0]

    def release(self) -> None:
        self._client.active.remove(self)
        self._client.poller.forget(self._socket)
        self._socket.close()

    def end(self, error: str | None) -> None:
        self.error = error
        self.release()
        self._on_done(self)
        del (
            self._on_data,
            self._on_done,
        )  # or a cycle keeps the body, and its room on disk, until a collection

    def _send(self) -> None:
        try:
            self._socket.send(self._request)  # far smaller than any socket buffer
        except OSError as error:
            self.end(error.strerror)
            return
        self._client.poller.watch(self._socket, READ, self._receive)

    def _receive(self) -> None:
        try:
            data = self._socket.recv(_READ)
            if not data:
                raise OSError("the connection closed early")
            self.heard = time.monotonic()
            if self.left < 0:
                data = self._after_head(data)
            if data:
                self.left -= len(data)
                if self.left < 0:
                    raise OSError("the body is longer than announced")
                self._on_data(data)
        except BlockingIOError:
            return
        except (OSError, ValueError) as error:
            self.end(getattr(error, "strerror", None) or str(error))
            return
        if self.left == 0:
            self.end(None)

    def _after_head(self, data: bytes) -> bytes:
        self.head, whole, rest = (self.head + data).partition(b"\r\n\r\n")
        if len(self.head) > _MAX_HEAD:
            raise OSError("the answer is not HTTP")
        if not whole:
            return b""
        if not self.head.startswith(b"HTTP/1.1 200"):
            raise OSError("HTTP " + self.head[9:].partition(b"\r\n")[0].decode("ascii", "replace"))
        self.left = int(self.header(b"Content-Length"))
        return rest
