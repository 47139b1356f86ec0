"""The admin API: JSON over HTTP, on the host's own loopback, which only the lab can enter."""

from __future__ import annotations

import asyncio
import json
import pickle
import time
import zlib
from collections.abc import Awaitable, Iterator
from pathlib import Path
from typing import Any

from testbed.cache.arrivals import Arrivals
from testbed.cache.bodies import Stored
from testbed.cache.chunks import HEADER, chunks_target
from testbed.cache.journal import FILLING
from testbed.cache.listener import Listener
from testbed.cache.messages import Request, Response, plain
from testbed.cache.orders import Orders
from testbed.cache.rebuild import Share
from testbed.cache.service import Service
from testbed.cache.store import CapacityError, Entry, Store
from testbed.simulation.online_cache import OnlineCache

FILLS_AT_ONCE = 4
_CLOSING_SECONDS = 2.0


class Admin:
    def __init__(self, service: Service, listener: Listener) -> None:
        self._service, self._node, self._listener = service, service.node, listener
        self._arrivals = Arrivals(service.node)

    async def __call__(self, request: Request) -> Response:
        command = getattr(self, "do_" + request.target[1:].decode("ascii", "replace"), None)
        if command is None:
            return plain(404, b"no such command\n")
        try:
            answer = await command(**json.loads(request.body or b"{}"))
        except (CapacityError, OSError) as error:
            return plain(507 if isinstance(error, CapacityError) else 502, str(error).encode())
        if isinstance(answer, bytes):
            return plain(200, answer, b"Content-Type: application/octet-stream\r\n")
        return plain(200, json.dumps(answer).encode(), b"Content-Type: application/json\r\n")

    async def do_ping(self) -> None:
        pass

    async def do_set_timeout(self, seconds: float) -> None:
        self._listener.timeout = self._node.client.timeout = seconds

    async def do_reset(self, online: bool, warmup: list[int]) -> list[int]:
        """Empty the cache. If `online`, run the policy over `warmup`, and return the items that it keeps."""
        config, capacity = self._node.config, self._node.store.capacity
        self._node.store = Store(capacity, config.chunks)
        if self._service.orders is not None:
            self._service.orders.close()
        self._service.share_lists, self._service.online, self._service.orders = {}, None, None
        if not online:
            return []
        eviction = pickle.loads(Path(config.eviction).read_bytes())
        self._service.online = cache = OnlineCache(eviction, config.number, capacity)
        for item in warmup:
            cache.request(item, self._node.true_sizes[item])
        return list(cache.sizes)

    async def do_take_orders(self) -> str:
        """From now on an agent decides for this cache. Returns the address that it connects to."""
        self._service.orders = orders = Orders(self._node)
        return orders.address

    async def do_fill(self, entries: list[list[int]]) -> None:
        """Fetch from the origin each [item], or [item, first chunk id, count]."""
        await _in_parallel(self._fill_one(item, _ids(chunks)) for item, *chunks in entries)

    async def do_fetch(self, entries: list[list[Any]]) -> None:
        """As `fill`, with a source's address first in each entry. The copies wait for `keep`."""
        await _in_parallel(self._arrivals.fetch(host, item, _ids(chunks)) for host, item, *chunks in entries)

    async def do_keep(self, items: list[int]) -> None:
        for item in items:
            self._arrivals.keep(item)

    async def do_evict(self, items: list[int]) -> None:
        for item in items:
            self._node.store.drop(item)

    async def do_share_lists(self, share_lists: dict[str, list[list[Any]]], replace: bool) -> None:
        new = {int(item): [Share(*share) for share in shares] for item, shares in share_lists.items()}
        self._service.share_lists = new if replace else self._service.share_lists | new

    async def do_store(self) -> dict[str, Any]:
        store, whole = self._node.store, self._node.config.chunks
        held = [
            [item, whole if entry.ids is None else len(entry.ids)] for item, entry in store.entries.items()
        ]
        return {"capacity": store.capacity, "used": store.used, "peak": store.peak, "chunks": held}

    async def do_totals(self) -> dict[str, Any]:
        """A connection's overhead is known when it closes, so wait for those that are about to."""
        deadline = time.monotonic() + _CLOSING_SECONDS
        while self._listener.streams and time.monotonic() < deadline:
            await asyncio.sleep(0.002)
            self._listener.reap()
        for stream in list(self._listener.streams):
            stream.abort()
        if self._service.orders is not None:
            self._service.orders.expire()
        return self._node.journal.take_totals() | {"peak": self._node.store.peak}

    async def do_rows(self) -> bytes:
        return self._node.journal.take_rows()

    async def _fill_one(self, item: int, ids: range | None) -> None:
        node = self._node
        size = node.sizes[item] if ids is None else len(ids) * (HEADER.size + node.code(item).chunk_bytes)
        body = Stored(node.medium, size)
        entry = Entry(body, node.true_sizes[item] * (node.config.chunks if ids is None else len(ids)), ids)
        node.store.put(item, entry)

        def append(data: bytes) -> None:
            body.append(data)
            entry.digest = zlib.crc32(data, entry.digest)

        target = f"/items/{item}" if ids is None else chunks_target(item, None, ids)
        fetch = await node.get(node.config.origin, target, FILLING, append)
        if body.ready < size:
            body.fail()
            node.store.drop(item)
            raise OSError(f"item {item} could not be fetched from the origin ({fetch.error})")
        if ids is not None:
            entry.digest = int(fetch.header(b"X-Digest"))


def _ids(chunks: list[int]) -> range | None:
    return range(chunks[0], sum(chunks)) if chunks else None


async def _in_parallel(fetches: Iterator[Awaitable[None]]) -> None:
    async def work() -> None:
        for fetch in fetches:
            await fetch

    errors = await asyncio.gather(*(work() for _ in range(FILLS_AT_ONCE)), return_exceptions=True)
    for error in filter(None, errors):
        raise error
