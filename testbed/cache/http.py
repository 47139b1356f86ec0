"""A small HTTP/1.1 server on uvloop and httptools (llhttp), which counts every byte that it sends.

Each item has its own address, so nearly every request opens a connection. A general framework spends more on
that than the whole switch fabric does.
"""

from __future__ import annotations

import asyncio
import socket
import struct
import time
from collections import deque
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any, cast

import httptools

from testbed.cache.bodies import Body, Literal

MAX_HEAD = 16_384
MAX_CONNECTIONS = 4096
MAX_PIPELINED = 16
PIECE = 1 << 18
_RETRANSMITTED = struct.Struct("208xQ")  # tcpi_bytes_retrans in struct tcp_info
_STATUS_LINES = {code.value: b"HTTP/1.1 %d %b\r\n" % (code, code.phrase.encode()) for code in HTTPStatus}


@dataclass(slots=True)
class Request:
    method: bytes
    target: bytes
    headers: dict[bytes, bytes]  # names in lower case
    body: bytes
    connection: Connection
    keep_alive: bool


@dataclass(slots=True)
class Response:
    status: int
    headers: bytes  # whole lines
    body: Body
    start: int
    stop: int
    on_sent: Callable[[int], None] | None = None  # told the payload bytes; without it they count as overhead


Answer = Response | Coroutine[Any, Any, Response]


def plain(status: int, data: bytes, headers: bytes = b"Content-Type: text/plain\r\n") -> Response:
    return Response(status, headers, Literal(data), 0, len(data))


class Server:
    def __init__(
        self,
        handler: Callable[[Request], Answer],
        timeout: float,
        on_closed: Callable[[int, int, int, int], None] | None = None,
        max_body: int = 0,
    ) -> None:
        self.handler, self.on_closed, self.max_body = handler, on_closed, max_body
        self.connections: set[Connection] = set()
        self._timeout = timeout

    async def listen(self, host: str, port: int) -> None:
        listener = socket.create_server((host, port), backlog=MAX_CONNECTIONS)
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_DEFER_ACCEPT, 1)  # one wake-up, not two
        loop = asyncio.get_running_loop()
        self._listening = await loop.create_server(
            lambda: Connection(self), sock=listener, backlog=MAX_CONNECTIONS
        )
        self._close_silent()

    def _close_silent(self) -> None:
        limit = time.monotonic() - self._timeout
        for connection in [each for each in self.connections if each.waiting_since < limit]:
            connection.time_out()
        asyncio.get_running_loop().call_later(min(1.0, self._timeout / 4), self._close_silent)


class Connection(asyncio.Protocol):
    def __init__(self, server: Server) -> None:
        self._server = server
        self._parser: Any = httptools.HttpRequestParser(self)
        self._target = self._body = b""
        self._headers: dict[bytes, bytes] = {}
        self._queue: deque[Request | Response] = deque()  # a Response is a refusal, and ends the connection
        self._task: asyncio.Task[None] | None = None
        self._writable: asyncio.Future[None] | None = None
        self._unparsed = self._received = self._overhead = 0
        # Set by whole requests and by progress in sending, never by single bytes, so a trickle times out.
        self.waiting_since = time.monotonic()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        peer = transport.get_extra_info("peername")
        self.peer = int.from_bytes(socket.inet_aton(peer[0]), "big") if peer else 0
        self._server.connections.add(self)
        if len(self._server.connections) > MAX_CONNECTIONS:
            self._refuse(503, b"too many connections")

    def connection_lost(self, error: Exception | None) -> None:
        self._server.connections.discard(self)
        self._parser = None  # breaks the cycle, so that the connection is freed at once
        self._queue.clear()
        self.resume_writing()
        if self._server.on_closed:
            self._server.on_closed(self.peer, self._received, self._overhead, self._retransmitted())

    def data_received(self, data: bytes) -> None:
        self._received += len(data)
        if self._parser is None:
            return
        self._unparsed += len(data)
        try:
            self._parser.feed_data(data)
        except httptools.HttpParserUpgrade:
            self._parser = httptools.HttpRequestParser(self)  # an upgrade may be declined by ignoring it
        except httptools.HttpParserError:
            self._refuse(400, b"malformed request")
        if self._unparsed > MAX_HEAD + self._server.max_body:
            self._refuse(413 if self._body else 431, b"the request is too large")
        if len(self._queue) > MAX_PIPELINED:
            self.transport.pause_reading()
        self._advance()

    def eof_received(self) -> bool:
        """A client may close its half and still read what it asked for."""
        if self._task is None and not self._queue:
            return False
        self._queue.append(plain(0, b""))
        return True

    def pause_writing(self) -> None:
        self._writable = asyncio.get_running_loop().create_future()

    def resume_writing(self) -> None:
        if self._writable is not None:
            self._writable.set_result(None)
            self._writable = None
        self.waiting_since = time.monotonic()

    def time_out(self) -> None:
        if self._task is not None and self._writable is None:
            return  # the delay is this server's, not the client's
        if self._task is None and self._unparsed and self._parser is not None:
            self._refuse(408, b"the request took too long")
        else:
            self.transport.abort()

    def on_url(self, part: bytes) -> None:
        self._target += part

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers[name.lower()] = value

    def on_body(self, part: bytes) -> None:
        self._body += part

    def on_message_complete(self) -> None:
        if self._unparsed > MAX_HEAD and self._held() > MAX_HEAD + self._server.max_body:
            return
        method, keep_alive = self._parser.get_method(), self._parser.should_keep_alive()
        keep_alive = keep_alive and self._parser.get_http_version() == "1.1"
        self._queue.append(Request(method, self._target, self._headers, self._body, self, keep_alive))
        self._target, self._headers, self._body, self._unparsed = b"", {}, b"", 0

    def _held(self) -> int:
        return len(self._target) + len(self._body) + sum(map(len, [*self._headers, *self._headers.values()]))

    def _refuse(self, status: int, cause: bytes) -> None:
        if self._parser is not None:
            self._parser = None
            self._queue.append(plain(status, cause + b"\n"))
            self._advance()

    def _advance(self) -> None:
        while self._queue and self._task is None and not self.transport.is_closing():
            request = self._queue.popleft()
            if isinstance(request, Response):
                if request.status:
                    self.transport.write(self._head(request, False) + request.body.read(0, request.stop))
                self.transport.close()
                return
            if len(self._queue) == MAX_PIPELINED:
                self.transport.resume_reading()
            answer = self._server.handler(request)
            at_hand = isinstance(answer, Response) and answer.stop <= min(
                answer.body.ready, answer.start + PIECE
            )
            if at_hand and self._writable is None:
                self._finish(request, cast(Response, answer), self._begin(request, cast(Response, answer)))
            else:
                self._task = asyncio.ensure_future(self._stream(request, answer))

    async def _stream(self, request: Request, answer: Answer) -> None:
        try:
            response = answer if isinstance(answer, Response) else await answer
            body = response.body
            if response.stop > response.start and not await body.wait(response.start):
                response = plain(502, b"the origin did not deliver\n")
            position = self._begin(request, response) if await self._can_write() else response.start
            while request.method != b"HEAD" and position < response.stop:
                if not (await body.wait(position) and await self._can_write()):
                    self.transport.abort()
                    break
                piece = body.read(position, min(body.ready, response.stop, position + PIECE) - position)
                self.transport.write(piece)
                position += len(piece)
            self._finish(request, response, position)
        except BaseException:
            self.transport.abort()
            raise
        self._task = None
        self._advance()

    async def _can_write(self) -> bool:
        self.waiting_since = time.monotonic()
        if self._writable is not None:
            await self._writable
        return not self.transport.is_closing()

    def _head(self, response: Response, keep_alive: bool) -> bytes:
        length = (
            b"" if response.status == 304 else b"Content-Length: %d\r\n" % (response.stop - response.start)
        )
        closing = b"" if keep_alive else b"Connection: close\r\n"
        head = b"%b%b%b%b\r\n" % (_STATUS_LINES[response.status], length, response.headers, closing)
        self._overhead += len(head)
        return head

    def _begin(self, request: Request, response: Response) -> int:
        """Send the head with the body's first piece, and return the position after it."""
        start = response.start
        stop = start if request.method == b"HEAD" else min(response.body.ready, response.stop, start + PIECE)
        self.transport.write(
            self._head(response, request.keep_alive) + response.body.read(start, stop - start)
        )
        return stop

    def _finish(self, request: Request, response: Response, position: int) -> None:
        self.waiting_since = time.monotonic()
        if response.on_sent:
            response.on_sent(position - response.start)
        else:
            self._overhead += position - response.start
        if not request.keep_alive:
            self.transport.close()

    def _retransmitted(self) -> int:
        try:
            raw = self.transport.get_extra_info("socket")
            return int(_RETRANSMITTED.unpack(raw.getsockopt(6, socket.TCP_INFO, _RETRANSMITTED.size))[0])
        except (OSError, AttributeError, struct.error):
            return 0
