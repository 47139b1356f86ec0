"""Copies that a schedule moves into this cache, from a peer or the origin."""

from __future__ import annotations

import zlib

from testbed.cache.bodies import Stored
from testbed.cache.chunks import HEADER, chunks_target, held_frames
from testbed.cache.journal import MOVING
from testbed.cache.node import Node
from testbed.cache.store import Entry


class Arrivals:
    """A fetched copy waits outside the store until it is kept. Two full caches could not swap otherwise."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._waiting: dict[int, Entry] = {}

    async def fetch(self, address: str, item: int, ids: range | None) -> None:
        """`ids` are those of a share. Chunks that this cache has, or can cut itself, are not fetched."""
        node = self._node
        frame = 0 if ids is None else HEADER.size + node.code(item).chunk_bytes
        body = Stored(node.medium, node.sizes[item] if ids is None else len(ids) * frame)
        entry = Entry(body, node.true_sizes[item] * (node.config.chunks if ids is None else len(ids)), ids)

        def append(data: bytes) -> None:
            body.append(data)
            entry.digest = zlib.crc32(data, entry.digest)

        if ids is not None and (own := await held_frames(node, item, ids)):
            body.append(own[0])
            entry.digest = own[1]
        if body.ready < body.size:
            # A share's ids start at the same one whatever its length, so those that it lacks come last.
            target = (
                f"/items/{item}" if ids is None else chunks_target(item, None, ids[body.ready // frame :])
            )
            fetch = await node.get(address, target, MOVING, append)
            if body.ready < body.size:
                raise OSError(f"item {item} could not be fetched from {address} ({fetch.error})")
            if ids is not None:
                entry.digest = int(fetch.header(b"X-Digest"))
        self._waiting[item] = entry

    def keep(self, item: int) -> None:
        self._node.store.put(item, self._waiting.pop(item))
