"""Answers requests for items and chunks."""

from __future__ import annotations

import re
import socket
import time
from collections.abc import Callable
from functools import partial

from testbed.cache.bodies import Body, Generated, Literal
from testbed.cache.chunks import held_frames
from testbed.cache.incoming import Incoming
from testbed.cache.journal import FILLS, Kind
from testbed.cache.messages import TEXT, Answer, Request, Response, plain
from testbed.cache.node import Node
from testbed.cache.orders import Orders
from testbed.cache.ranges import failed_precondition, selection
from testbed.cache.rebuild import Rebuild, Share
from testbed.simulation.online_cache import OnlineCache

FIRST_ITEM_ADDRESS = int.from_bytes(socket.inet_aton("10.128.0.1"), "big")
# A path, or a whole URL, in which the path may be left out. The groups are the item and the query.
_TARGET = re.compile(rb"(?:(?i:http)://[^/?@]+|(?=/))(?:/(?:items/(\d{1,9}))?)?(?:\?(.*))?")
_ESCAPED_ALPHANUMERIC = re.compile(rb"%(3\d|[46][1-9a-f]|[57][\da])", re.IGNORECASE)
_CHUNKS_QUERY = re.compile(rb"chunks=(\d{1,7}(?:,\d{1,7}){0,255})(?:&holder=(\d{1,9}))?(&extra=1)?")
_BINARY = b"Content-Type: application/octet-stream\r\n"
_HEADERS = b"Accept-Ranges: bytes\r\nETag: %b\r\nX-Source: %d\r\n"
_NOTHING = Literal(b"")


class Service:
    def __init__(self, node: Node) -> None:
        self.node = node
        self.online: OnlineCache | None = None  # when it runs a policy of its own
        self.orders: Orders | None = None  # when the lab's agent decides for it
        self.share_lists: dict[int, list[Share]] = {}

    def __call__(self, request: Request) -> Answer:
        if request.method not in (b"GET", b"HEAD"):
            return plain(405, b"only GET and HEAD\n", TEXT + b"Allow: GET, HEAD\r\n")
        target = _TARGET.fullmatch(request.target) or _TARGET.fullmatch(_unescaped(request.target))
        item = -1 if not target else int(target[1]) if target[1] else _item_at_address(request)
        if not target or not 0 <= item < len(self.node.sizes):
            return plain(404, b"no such item\n")
        number = request.number
        log = partial(self.node.journal.sent, time.monotonic_ns(), number, item, request.peer)
        if target[2] and target[2].startswith(b"chunks="):
            return self._chunks(request, item, target[2], number, log)
        return self._item(request, item, number, log)

    def _item(self, request: Request, item: int, number: int, log: Callable[[Kind, int], None]) -> Answer:
        node, size = self.node, self.node.sizes[item]
        entry = node.store.entries.get(item)
        body = (
            Generated(item, size) if node.is_origin else entry.body if entry and entry.ids is None else None
        )
        if body is None and not (self.online or self.orders) and item not in self.share_lists:
            return plain(404, b"not stored here\n")
        etag = b'"%d-%d"' % (item, size)
        status, start, stop = selection(request.method, request.headers, etag, size)
        headers = _HEADERS % (etag, node.config.number) + (_BINARY if start < stop else b"")
        if status == 206:
            headers += b"Content-Range: bytes %d-%d/%d\r\n" % (start, stop - 1, size)
        elif status == 416:
            headers += b"Content-Range: bytes */%d\r\n" % size
        if start == stop or request.method == b"HEAD":
            return Response(status, headers, Generated(item, size), start, stop)
        kind = Kind.FILL if number in FILLS else Kind.RELAY if body is None else Kind.ITEM
        if self.online is not None:
            for evicted in self.online.request(item, node.true_sizes[item]):
                node.store.drop(evicted)
            body = body or self._miss(self.online, item, number)
        elif self.orders is not None:
            body, kind = self.orders.body_for(number, item, body)
        response = Response(status, headers, body or _NOTHING, start, stop, partial(log, kind))
        return (
            response if body else self._decoded(response, Rebuild(node, item, self.share_lists[item], number))
        )

    def _miss(self, online: OnlineCache, item: int, number: int) -> Body:
        body = Incoming(self.node, item, number, self.node.config.origin)
        if item in online.sizes:
            body.keep(on_lost=online.remove)
        body.start()
        return body

    async def _decoded(self, response: Response, rebuild: Rebuild) -> Response:
        if (data := await rebuild.body()) is None:
            return plain(502, b"too few chunks are within reach\n")
        response.body = Literal(data)
        return response

    async def _chunks(
        self, request: Request, item: int, query: bytes, number: int, log: Callable[[Kind, int], None]
    ) -> Response:
        if not (asked := _CHUNKS_QUERY.fullmatch(query)):
            return plain(400, b"malformed chunk list\n")
        if asked[2] and int(asked[2]) != self.node.config.number:
            return plain(421, b"another server holds this share\n")
        try:
            held = await held_frames(self.node, item, [int(chunk) for chunk in asked[1].split(b",")])
        except ValueError:
            return plain(400, b"the code has no such chunk\n")
        if held is None:
            return plain(404, b"not stored here\n")
        if status := failed_precondition(request.headers, None):
            return Response(status, b"", _NOTHING, 0, 0)
        frames, digest = held
        kind = Kind.FILL_SHARE if number in FILLS else Kind.EXTRA if asked[3] else Kind.SHARE
        on_sent = None if request.method == b"HEAD" else partial(log, kind)
        return Response(200, _BINARY + b"X-Digest: %d\r\n" % digest, Literal(frames), 0, len(frames), on_sent)


def _unescaped(target: bytes) -> bytes:
    """A percent-encoded letter or digit means the same as the plain one (RFC 9110, section 4.2.3)."""
    return _ESCAPED_ALPHANUMERIC.sub(lambda escape: bytes([int(escape[1], 16)]), target)


def _item_at_address(request: Request) -> int:
    """`GET /` means the item whose address was dialled."""
    dialled = request.socket.getsockname()[0]
    return int.from_bytes(socket.inet_aton(dialled), "big") - FIRST_ITEM_ADDRESS
