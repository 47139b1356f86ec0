"""Rebuilds a coded item from its shares, replacing whatever is missing or corrupt."""

from __future__ import annotations

import asyncio
import time
import zlib
from typing import NamedTuple

from testbed.cache.chunks import chunks_target, held_frames, intact_chunks
from testbed.cache.journal import SELF, Kind
from testbed.cache.node import Node


class Share(NamedTuple):
    """One source of a coded item. A share list has them nearest first, and ends with the origin."""

    holder: int
    address: str
    first: int  # the first chunk id that it can supply
    held: int  # how many consecutive ids it can supply
    planned: int  # how many the plan takes from it; the rest are spares


class Rebuild:
    def __init__(self, node: Node, item: int, shares: list[Share], request: int) -> None:
        self._node, self._item, self._shares, self._request = node, item, shares, request
        self._code = node.code(item)
        self._chunks: dict[int, bytes] = {}
        self._digests: set[int] = set()
        self._untried = {share: list(range(share.first, share.first + share.held)) for share in shares}

    async def body(self) -> bytes | None:
        """The item's bytes, checked against its digest, or None if even the origin fails.

        The planned chunks are fetched at once. Spares follow, nearest first, until the item decodes. The last
        resort is the whole item from the origin.
        """
        await asyncio.gather(
            *(self._take(share, share.planned, Kind.SHARE) for share in self._shares if share.planned)
        )
        while True:
            short = self._node.config.chunks - len(self._chunks)
            if short <= 0 and (decoded := await self._node.compute(self._item, self._decode)):
                if self._digests == {decoded[1]}:
                    return decoded[0]
                self._fault(None, "the decoded item does not match its digest")
                break
            share = next((share for share in self._shares if self._wanted_from(share)), None)
            if share is None:
                break
            await self._take(share, max(short, 1), Kind.SHARE if short > 0 else Kind.EXTRA)
        return await self._whole_from_origin()

    def _decode(self) -> tuple[bytes, int] | None:
        body = self._code.decode(self._chunks)
        return None if body is None else (body, zlib.crc32(body))

    def _wanted_from(self, share: Share) -> list[int]:
        return [chunk for chunk in self._untried[share] if chunk not in self._chunks]

    async def _take(self, share: Share, count: int, kind: Kind) -> None:
        wanted = self._wanted_from(share)
        ids, self._untried[share] = wanted[:count], wanted[count:]
        local = share.holder == self._node.config.number
        answer = await (self._read(ids, kind) if local else self._fetch(share, ids, kind))
        if isinstance(answer, str):
            self._untried[share] = []
            self._fault(share.holder, f"{len(ids)} chunks are missing ({answer})")
            return
        frames, digest = answer
        good = await self._node.compute(
            self._item, lambda: intact_chunks(self._item, frames, self._code.chunk_bytes)
        )
        if len(good) < len(ids):
            self._fault(share.holder, f"{len(ids) - len(good)} chunks are corrupt or missing")
        self._chunks.update(good)
        self._digests.add(digest)

    async def _read(self, ids: list[int], kind: Kind) -> tuple[bytes, int] | str:
        if (held := await held_frames(self._node, self._item, ids)) is None:
            return "not stored"
        self._node.journal.sent(time.monotonic_ns(), self._request, self._item, SELF, kind, len(held[0]))
        return held

    async def _fetch(self, share: Share, ids: list[int], kind: Kind) -> tuple[bytes, int] | str:
        pieces: list[bytes] = []
        target = chunks_target(self._item, share.holder, ids) + ("&extra=1" if kind == Kind.EXTRA else "")
        fetch = await self._node.get(share.address, target, self._request, pieces.append)
        if fetch.error:
            return fetch.error
        return await self._node.compute(self._item, lambda: b"".join(pieces)), int(fetch.header(b"X-Digest"))

    async def _whole_from_origin(self) -> bytes | None:
        pieces: list[bytes] = []
        fetch = await self._node.get(
            self._node.config.origin, f"/items/{self._item}", self._request, pieces.append
        )
        return None if fetch.error else b"".join(pieces)

    def _fault(self, source: int | None, cause: str) -> None:
        self._node.journal.fault(self._request, self._item, source, cause)
