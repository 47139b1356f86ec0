"""The format of coded chunks, on disk and on the wire. A frame is a chunk's id, checksum and data."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Sequence

from testbed.cache.bodies import Generated
from testbed.cache.node import Node

HEADER = struct.Struct("!II")


def chunks_target(item: int, holder: int | None, ids: Sequence[int]) -> str:
    """The URL path for these chunks.

    If it names a holder, any other server that gets the request declines it. That happens after a failure,
    and lets the asker turn to its next nearest source.
    """
    return f"/items/{item}?chunks={','.join(map(str, ids))}" + ("" if holder is None else f"&holder={holder}")


def _checksum(item: int, chunk: int, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(HEADER.pack(item, chunk)))


def intact_chunks(item: int, frames: bytes, chunk_bytes: int) -> dict[int, bytes]:
    """The chunks in `frames` whose checksums are right, by id."""
    chunks = {}
    for start in range(0, len(frames) - HEADER.size - chunk_bytes + 1, HEADER.size + chunk_bytes):
        chunk, checksum = HEADER.unpack_from(frames, start)
        data = frames[start + HEADER.size : start + HEADER.size + chunk_bytes]
        if _checksum(item, chunk, data) == checksum:
            chunks[chunk] = data
    return chunks


async def held_frames(node: Node, item: int, ids: Sequence[int]) -> tuple[bytes, int] | None:
    """Those of these chunks that the server has or can cut from a whole copy, and the item's digest."""
    entry = node.store.entries.get(item)
    body = Generated(item, node.sizes[item]) if node.is_origin else entry.body if entry else None
    if body is None or body.ready < body.size:
        return None
    code = node.code(item)

    def read() -> tuple[bytes, int]:
        if entry and entry.ids is not None:
            step = HEADER.size + code.chunk_bytes
            places = [entry.ids.index(chunk) for chunk in ids if chunk in entry.ids]
            return b"".join(body.read(place * step, step) for place in places), entry.digest
        whole = body.read(0, body.size)
        pieces: list[bytes] = []
        for chunk, data in zip(ids, code.encode(whole, ids), strict=True):
            pieces += HEADER.pack(chunk, _checksum(item, chunk, data)), data
        return b"".join(pieces), entry.digest if entry else zlib.crc32(whole)

    return await node.compute(item, read)
