"""HTTP/1.1 on a stream, parsed by httptools (llhttp). It counts every byte that it sends."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import Any

import httptools

from testbed.cache.journal import UNNUMBERED
from testbed.cache.listener import Listener, Stream
from testbed.cache.messages import Answer, Request, Response, plain
from testbed.cache.poller import BareSocket
from testbed.cache.refusals import MALFORMED, head_refusal, method_refusal

MAX_HEAD = 16_384
PIECE = 1 << 18
_CONTINUE = b"HTTP/1.1 100 Continue\r\n\r\n"


class HttpStream(Stream):
    """Reads no further while it owes an answer, so a client's backlog stays in the client."""

    _target = _body = b""
    _version = ""  # set once the head is complete; any later field is a trailer
    _unparsed = 0  # bytes received since the last complete request
    _task: asyncio.Task[None] | None = None

    def __init__(
        self,
        handler: Callable[[Request], Answer],
        max_body: int,
        listener: Listener,
        connection: BareSocket,
        peer: int,
    ) -> None:
        super().__init__(listener, connection, peer)
        self._handler, self._limit = handler, MAX_HEAD + max_body
        self._parser: Any = httptools.HttpRequestParser(self)
        self._headers: dict[bytes, bytes] = {}
        # Bytes are sent as they are, and then end the connection, unless they are _CONTINUE.
        self._queue: list[Request | bytes] = []

    def wants_more(self) -> bool:
        return self._task is None

    def feed(self, data: bytes) -> None:
        rest = data
        while rest:
            self._unparsed += len(rest)
            try:
                self._parser.feed_data(rest)
                break
            except httptools.HttpParserUpgrade as upgrade:
                # An upgrade is declined by ignoring it. The parser has stopped at the end of that request.
                self._parser, rest = httptools.HttpRequestParser(self), rest[upgrade.args[0] :]
            except httptools.HttpParserError as error:
                unknown_method = isinstance(error, httptools.HttpParserInvalidMethodError)
                self._refuse(*method_refusal(rest) if unknown_method else MALFORMED)
                break
        if self._unparsed > self._limit:
            status = 413 if self._body else 414 if len(self._target) > MAX_HEAD // 2 else 431
            self._refuse(status, b"the request is too large\n")
        if not data:
            self._queue.append(b"")
        self._advance()

    def time_out(self) -> None:
        if self.ended or self.blocked:
            self.abort()
        elif self._task is None:  # otherwise the delay is this server's, not the client's
            if self._unparsed:
                self._refuse(408, b"the request took too long\n")
            self._queue.append(b"")
            self._advance()

    def reap(self, force: bool = False) -> None:
        self._parser = None  # it refers back to this object, which would then wait for a collection
        super().reap(force)

    def on_url(self, part: bytes) -> None:
        self._target += part

    def on_header(self, name: bytes, value: bytes) -> None:
        if not self._version:
            name, value, headers = name.lower(), value.rstrip(), self._headers
            headers[name] = b"%b, %b" % (headers[name], value) if name in headers else value

    def on_headers_complete(self) -> None:
        self._version = version = self._parser.get_http_version()
        headers = self._headers
        if refusal := head_refusal(version, headers):
            self._refuse(*refusal)
        elif b"expect" in headers and headers[b"expect"].lower() == b"100-continue" and version == "1.1":
            self._queue.append(_CONTINUE)

    def on_body(self, part: bytes) -> None:
        self._body += part

    def on_message_complete(self) -> None:
        parts = (
            [self._target, self._body, *self._headers, *self._headers.values()]
            if self._unparsed > self._limit
            else ()
        )
        if sum(map(len, parts)) > self._limit:
            return
        parser = self._parser
        keep_alive = parser.should_keep_alive() and self._version == "1.1"
        if keep_alive and parser.should_upgrade():
            # The parser skips the content of such a request, which must not be read as the next request.
            has_content = self._headers.keys() & {b"content-length", b"transfer-encoding"}
            keep_alive = not has_content and parser.get_method() != b"CONNECT"
        text = self._headers.get(b"x-request", b"")
        number = int(text) if len(text) < 10 and text.removeprefix(b"-").isdigit() else UNNUMBERED
        self.numbered = number != UNNUMBERED
        self._queue.append(
            Request(
                parser.get_method(),
                self._target,
                self._headers,
                self._body,
                keep_alive,
                self.peer,
                self.socket,
                number,
            )
        )
        self._target, self._headers, self._body, self._version, self._unparsed = b"", {}, b"", "", 0

    def _refuse(self, status: int, cause: bytes) -> None:
        """Answer the request that is being read, and then close."""
        is_head = self._target and self._parser.get_method() == b"HEAD"
        self._queue.append(plain(status, cause).head(keep_alive=False) + (b"" if is_head else cause))

    def _advance(self) -> None:
        while self._queue and self._task is None and not self.ended:
            request = self._queue.pop(0)
            if isinstance(request, bytes):
                self.overhead += len(request)
                self.write(request, last=request is not _CONTINUE)
            elif isinstance(answer := self._handler(request), Response) and (
                answer.stop <= answer.body.ready and answer.stop - answer.start <= PIECE
            ):
                self._account(answer, self._send(request, answer, answer.start, head=True))
            else:
                self._task = asyncio.ensure_future(self._complete(request, answer))
            if self._task is None and self.blocked:
                self._task = asyncio.ensure_future(self._complete(None, None))

    async def _complete(self, request: Request | None, answer: Answer | None) -> None:
        """Whatever cannot be done at once: a body that is large or not yet here, or a client that is slow."""
        try:
            if request is not None and answer is not None:
                await self._stream(request, answer if isinstance(answer, Response) else await answer)
            await self.writable()
        except BaseException:
            self.abort()
            raise
        self._task = None
        self._advance()
        self.update_watch()

    async def _stream(self, request: Request, response: Response) -> None:
        if response.stop > response.start and not await response.body.wait(response.start):
            response = plain(502, b"the origin did not deliver\n")
        position = response.start if self.ended else self._send(request, response, response.start, head=True)
        while request.method != b"HEAD" and position < response.stop:
            if not (await self.writable() and await response.body.wait(position)):
                self.abort()
                break
            position = self._send(request, response, position, head=False)
            await asyncio.sleep(0)  # a fast reader must not starve the others
        self._account(response, position)

    def _send(self, request: Request, response: Response, start: int, head: bool) -> int:
        """Send the next piece of the body, and return the position after it."""
        end = start if request.method == b"HEAD" else response.stop
        stop = min(response.body.ready, end, start + PIECE) if start < end else end
        data = response.body.read(start, stop - start)
        if head:
            self.overhead += len(lines := response.head(request.keep_alive))
            data = lines + data
        self.write(data, last=stop == end and not request.keep_alive)
        return stop

    def _account(self, response: Response, position: int) -> None:
        if response.on_sent:
            response.on_sent(position - response.start)
        else:
            self.overhead += position - response.start
