"""A systematic random linear network code over GF(256).

A repair chunk's coefficients are a hash of its id, so they need not be stored or sent.
"""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from testbed.coding.field import POLYNOMIAL, inverse, times
from testbed.coding.striped import Code

Matrix = NDArray[np.uint8]
Words = NDArray[np.uint64]  # eight field elements each

STRIPE_BYTES = 1 << 16  # its table of multiples is 16 times as large, and should stay in the cache
NARROWEST_SYMBOL = 256
GATHER_BYTES = 1 << 19
PRODUCTS = np.frombuffer(b"".join(map(times, range(256))), np.uint8).reshape(256, 256)
LOW_BITS = np.uint64(0x0101010101010101)


class RandomLinearCode(Code):
    def _symbol_bytes(self) -> int:
        return max(NARROWEST_SYMBOL, STRIPE_BYTES // self.chunks // 8 * 8)

    def _repair(self, sources: list[bytes], ids: tuple[int, ...]) -> list[bytes]:
        return _multiply(_generator(self.chunks, ids), sources)

    def _recover(
        self, ids: tuple[int, ...], symbols: list[bytes], lost: Collection[int]
    ) -> list[bytes] | None:
        matrix = _recovery(self.chunks, ids)
        return None if matrix is None else _multiply(matrix, symbols)


@lru_cache(maxsize=256)
def _generator(chunks: int, repairs: tuple[int, ...]) -> Matrix:
    rows = b"".join(hashlib.shake_128(number.to_bytes(4, "big")).digest(chunks) for number in repairs)
    return np.frombuffer(rows, np.uint8).reshape(len(repairs), chunks)


@lru_cache(maxsize=1024)
def _recovery(chunks: int, ids: tuple[int, ...]) -> Matrix | None:
    """The matrix that turns the chunks `ids` into the lost source chunks, by Gauss-Jordan elimination."""
    held = [number for number in ids if number < chunks]
    lost = sorted(set(range(chunks)).difference(held))
    generator = _generator(chunks, ids[len(held) :])
    # Each row is an equation: its left part times the lost chunks equals its right part times those given.
    rows = np.hstack([generator[:, lost], generator[:, held], np.eye(len(generator), dtype=np.uint8)])
    for column in range(len(lost)):
        if not rows[column, column]:
            others = np.flatnonzero(rows[column:, column])
            if not len(others):
                return None
            rows[column] ^= rows[column + others[0]]
        pivot = PRODUCTS[inverse(int(rows[column, column]))].take(rows[column])
        rows ^= PRODUCTS.take(rows[:, column], axis=0).take(pivot, axis=1)
        rows[column] = pivot
    return rows[: len(lost), len(lost) :].copy()


def _multiply(matrix: Matrix, symbols: Sequence[bytes]) -> list[bytes]:
    """`matrix` times the symbols. Each product is two rows of a table of multiples, one for each nibble."""
    count, width = len(symbols), len(symbols[0])
    words = -(-width // 8)
    data = np.frombuffer(b"".join([symbol.ljust(8 * words, b"\0") for symbol in symbols]), np.uint64)
    table = _multiples(data).reshape(16 * count, words)
    rows = np.concatenate([matrix & 15, matrix >> 4]).astype(np.intp) * count + np.arange(count)
    sums = np.empty((len(rows), words), np.uint64)
    batch = max(1, GATHER_BYTES // data.nbytes)
    for start in range(0, len(rows), batch):
        np.bitwise_xor.reduce(
            table.take(rows[start : start + batch].T, axis=0), out=sums[start : start + batch]
        )
    low, high = sums[: len(matrix)], sums[len(matrix) :]
    for _ in range(4):
        high = _double(high)
    product = (low ^ high).tobytes()
    return [product[start : start + width] for start in range(0, len(product), 8 * words)]


def _multiples(data: Words) -> Words:
    """`data` times 0 to 15."""
    table = np.empty((16, len(data)), np.uint64)
    table[0], table[1] = 0, data
    for power in (2, 4, 8):
        data = _double(data)
        np.bitwise_xor(table[:power], data, out=table[power : 2 * power])
    return table


def _double(words: Words) -> Words:
    octets = words.view(np.uint8)
    carries = (words >> np.uint64(7) & LOW_BITS) * np.uint64(POLYNOMIAL & 0xFF)
    return (octets + octets).view(np.uint64) ^ carries
