"""Every item's bytes: deterministic, different for each item and place, and cheap to make and to check."""

from __future__ import annotations

import random

BLOCK = 1 << 18
_STAMP = 8
_POOL_STARTS = 1 << 16
_POOL = memoryview(random.Random(0).randbytes(_POOL_STARTS + BLOCK))
_MASK = (1 << 64) - 1


def _pieces(item: int, start: int, count: int) -> list[bytes | memoryview]:
    """A range of an item's bytes, in pieces that need no copying.

    Each block starts with an 8-byte stamp that is unique to it and its item. The rest is a slice of one pool
    of random bytes, at an offset that the stamp chooses.
    """
    pieces: list[bytes | memoryview] = []
    while count > 0:
        block, inside = divmod(start, BLOCK)
        length = min(count, BLOCK - inside)
        mark = ((block << 32 | item) + 1) * 0x9E3779B97F4A7C15 & _MASK
        if inside < _STAMP:
            pieces.append(mark.to_bytes(_STAMP, "little")[inside : inside + length])
        noise = mark >> 48
        pieces.append(_POOL[noise + max(inside, _STAMP) : noise + inside + length])
        start += length
        count -= length
    return pieces


def item_bytes(item: int, start: int, count: int) -> bytes:
    return b"".join(_pieces(item, start, count))


def matches(item: int, start: int, data: bytes) -> bool:
    """Whether `data` is the item's bytes from `start` on. Compares in place, with no copy."""
    at = 0
    for piece in _pieces(item, start, len(data)):
        if not data.startswith(piece, at):
            return False
        at += len(piece)
    return True
