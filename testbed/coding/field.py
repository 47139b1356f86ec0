"""GF(256) with RaptorQ's polynomial, x^8 + x^4 + x^3 + x^2 + 1."""

from __future__ import annotations

from functools import cache

POLYNOMIAL = 0x11D
_DOUBLE = bytes(value << 1 ^ (POLYNOMIAL if value & 0x80 else 0) for value in range(256))


@cache
def times(factor: int) -> bytes:
    """The table with which `bytes.translate` multiplies by `factor`."""
    if factor < 2:
        return bytes(value * factor for value in range(256))
    even = times(factor >> 1).translate(_DOUBLE)
    return bytes(product ^ value for value, product in enumerate(even)) if factor & 1 else even


def inverse(value: int) -> int:
    return times(value).index(1)
