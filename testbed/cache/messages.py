"""HTTP requests and responses, as handlers see them."""

from __future__ import annotations

import time
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from functools import lru_cache
from http import HTTPStatus
from typing import Any
from wsgiref.handlers import format_date_time

from testbed.cache.bodies import Body, Literal
from testbed.cache.poller import BareSocket

TEXT = b"Content-Type: text/plain\r\n"
_STATUS_LINES = {code.value: b"HTTP/1.1 %d %b\r\n" % (code, code.phrase.encode()) for code in HTTPStatus}


@dataclass(slots=True)
class Request:
    method: bytes
    target: bytes
    headers: dict[bytes, bytes]  # names in lower case; the lines of a repeated field are joined by commas
    body: bytes
    keep_alive: bool
    peer: int  # its IPv4 address
    socket: BareSocket
    number: int  # what the lab calls this request in `X-Request`, or UNNUMBERED


@dataclass(slots=True)
class Response:
    status: int
    headers: bytes  # whole lines
    body: Body
    start: int
    stop: int
    on_sent: Callable[[int], None] | None = None  # told the payload bytes; without it they count as overhead

    def head(self, keep_alive: bool) -> bytes:
        length = b"" if self.status == 304 else b"Content-Length: %d\r\n" % (self.stop - self.start)
        closing = b"" if keep_alive else b"Connection: close\r\n"
        first_lines = _status_and_date(self.status, time.time() // 1)
        return b"%b%b%b%b\r\n" % (first_lines, length, self.headers, closing)


@lru_cache(maxsize=16)
def _status_and_date(status: int, second: float) -> bytes:
    """Cached, because formatting a date takes longer than the rest of the head."""
    return b"%bDate: %b\r\n" % (_STATUS_LINES[status], format_date_time(second).encode())


Answer = Response | Coroutine[Any, Any, Response]


def plain(status: int, data: bytes, headers: bytes = TEXT) -> Response:
    return Response(status, headers, Literal(data), 0, len(data))
