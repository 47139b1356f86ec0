"""What both codes share: an item is cut into source chunks, and coded one stripe at a time.

A stripe is the same range of bytes in every chunk, and a symbol is one chunk's part of a stripe. Stripes
are small enough to stay in the processor's cache, and to keep every call that holds the GIL short.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence

ID_LIMIT = 1 << 24  # a RaptorQ symbol's id has 24 bits
LONGEST_COPY = 1 << 21  # bytes copied in one call that holds the GIL


class Code(ABC):
    """A systematic code: ids below `chunks` are the item's own slices, and the rest are repair chunks."""

    def __init__(self, chunks: int, size: int) -> None:
        if chunks < 1 or size < 0:
            raise ValueError(f"cannot cut {size} bytes into {chunks} chunks")
        self.chunks = chunks
        self.size = size
        self.chunk_bytes = max(1, -(-size // chunks))

    def encode(self, body: bytes, ids: Sequence[int]) -> list[bytes]:
        """The chunks with these ids, in this order."""
        if len(body) != self.size:
            raise ValueError(f"the item has {len(body)} bytes, not {self.size}")
        _check_ids(ids)
        repairs: dict[int, list[bytes]] = {number: [] for number in ids if number >= self.chunks}
        if repairs:
            wanted = tuple(map(int, repairs))
            for start, width in self._stripes():
                starts = range(start, self.chunks * self.chunk_bytes, self.chunk_bytes)
                sources = [_padded_slice(body, first, width) for first in starts]
                for pieces, symbol in zip(repairs.values(), self._repair(sources, wanted), strict=True):
                    pieces.append(symbol)
        return [b"".join(repairs.get(number) or self._source_pieces(body, number)) for number in ids]

    def decode(self, chunks: Mapping[int, bytes]) -> bytes | None:
        """The item, or None when these chunks do not determine it. A wrong chunk gives wrong bytes."""
        _check_ids(chunks)
        for number, chunk in chunks.items():
            if len(chunk) != self.chunk_bytes:
                raise ValueError(f"chunk {number} has {len(chunk)} bytes, not {self.chunk_bytes}")
        if len(chunks) < self.chunks:
            return None
        ids = tuple(sorted(map(int, chunks)))
        lost: dict[int, list[bytes]] = {number: [] for number in range(self.chunks) if number not in chunks}
        if lost:
            for start, width in self._stripes():
                symbols = self._recover(ids, [chunks[number][start : start + width] for number in ids], lost)
                if symbols is None:
                    return None
                for pieces, symbol in zip(lost.values(), symbols, strict=True):
                    pieces.append(symbol)
        ordered = [piece for number in range(self.chunks) for piece in lost.get(number) or [chunks[number]]]
        # Drop the padding first: cutting the joined item would copy it again, holding the GIL.
        padding = self.chunks * self.chunk_bytes - self.size
        while ordered and padding >= len(ordered[-1]):
            padding -= len(ordered.pop())
        if padding:
            last = ordered.pop()
            ordered += _pieces(last, 0, len(last) - padding)
        return b"".join(ordered)

    @abstractmethod
    def _symbol_bytes(self) -> int:
        """The width of a full stripe."""

    @abstractmethod
    def _repair(self, sources: list[bytes], ids: tuple[int, ...]) -> list[bytes]:
        """One stripe's repair symbols with these ids."""

    @abstractmethod
    def _recover(
        self, ids: tuple[int, ...], symbols: list[bytes], lost: Collection[int]
    ) -> list[bytes] | None:
        """One stripe's `lost` source symbols, from the symbols with these ids. Both are in rising order."""

    def _stripes(self) -> Iterator[tuple[int, int]]:
        width = self._symbol_bytes()
        for start in range(0, self.chunk_bytes, width):
            yield start, min(width, self.chunk_bytes - start)

    def _source_pieces(self, body: bytes, number: int) -> list[bytes]:
        return _pieces(body, number * self.chunk_bytes, self.chunk_bytes)


def _check_ids(ids: Collection[int]) -> None:
    if len(ids) and not 0 <= min(ids) <= max(ids) < ID_LIMIT:
        raise ValueError(f"chunk ids run from 0 to {ID_LIMIT - 1}")


def _padded_slice(data: bytes, start: int, length: int) -> bytes:
    return bytes(data[start : start + length]).ljust(length, b"\0")


def _pieces(data: bytes, start: int, length: int) -> list[bytes]:
    """A padded slice in short pieces. Joining them releases the GIL, which one long slice would hold."""
    return [
        _padded_slice(data, start + offset, min(LONGEST_COPY, length - offset))
        for offset in range(0, length, LONGEST_COPY)
    ]
