"""RaptorQ (RFC 6330) through the `raptorq` package. Each stripe is one source block."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterable, Iterator
from functools import lru_cache, reduce
from operator import xor

from raptorq import Decoder, Encoder

from testbed.coding.field import inverse, times
from testbed.coding.striped import Code

STRIPE_BYTES = 1 << 19
WIDEST_SYMBOL = 1 << 15  # the package's limit is just under 64 KiB
ALIGNMENT = 8  # the package rounds a symbol's length down to this
HEADER_BYTES = 4  # of a packet: the block's number, always 0 here, and the symbol's id

# The package emits repair symbols only in order from the first, so symbol 100,000 would cost 100,000
# symbols. But every symbol is an xor of the block's intermediate symbols, which have only 10 to 16 more
# degrees of freedom over GF(2) than the source symbols. The source symbols and this many repair symbols
# span them with a wide margin, and so any later symbol is an xor of those.
EARLY_REPAIRS = 64


class RaptorCode(Code):
    def _symbol_bytes(self) -> int:
        return min(WIDEST_SYMBOL, _aligned(STRIPE_BYTES // self.chunks + 1))

    def _stripes(self) -> Iterator[tuple[int, int]]:
        for start, width in super()._stripes():
            if start:
                time.sleep(0)  # the package never releases the GIL, so offer it between stripes
            yield start, width

    def _repair(self, sources: list[bytes], ids: tuple[int, ...]) -> list[bytes]:
        all_terms = [_xor_terms(self.chunks, number) for number in ids]
        early = _first_symbols(sources, max(max(xor_terms, default=0) for xor_terms in all_terms) + 1)
        terms = {term for xor_terms in all_terms if len(xor_terms) > 1 for term in xor_terms}
        values = {term: int.from_bytes(early[term], "little") for term in terms}
        return [
            early[xor_terms[0]]
            if len(xor_terms) == 1
            else reduce(xor, map(values.__getitem__, xor_terms), 0).to_bytes(len(sources[0]), "little")
            for xor_terms in all_terms
        ]

    def _recover(
        self, ids: tuple[int, ...], symbols: list[bytes], lost: Collection[int]
    ) -> list[bytes] | None:
        return _solve(self.chunks, len(symbols[0]), zip(ids, symbols, strict=True), lost)


def _aligned(width: int) -> int:
    return width + -width % ALIGNMENT


def _first_symbols(sources: list[bytes], count: int) -> list[bytes]:
    """The symbols with ids from 0 up to at least `count`."""
    width = len(sources[0])
    padded = _aligned(width)  # zero columns code to zero columns, so they are never stored or sent
    encoder = Encoder.with_defaults(b"".join([symbol.ljust(padded, b"\0") for symbol in sources]), padded)
    repairs = encoder.get_encoded_packets(max(0, count - len(sources)))[len(sources) :]
    return sources + [packet[HEADER_BYTES : HEADER_BYTES + width] for packet in repairs]


def _solve(
    chunks: int, width: int, symbols: Iterable[tuple[int, bytes]], wanted: Iterable[int]
) -> list[bytes] | None:
    padded = _aligned(width)
    padding = bytes(padded - width)
    decoder = Decoder.with_defaults(chunks * padded, padded)
    for number, symbol in symbols:
        block = decoder.decode(b"".join((number.to_bytes(HEADER_BYTES, "big"), symbol, padding)))
        if block is not None:
            return [block[source * padded : source * padded + width] for source in wanted]
    return None


@lru_cache(maxsize=1 << 14)
def _xor_terms(chunks: int, number: int) -> tuple[int, ...]:
    """The early symbols whose xor is symbol `number`."""
    if number < chunks + EARLY_REPAIRS:
        return (number,)
    rest, terms = _eliminate(_early_basis(chunks), int.from_bytes(_coefficients(chunks, number), "little"), 0)
    assert not rest, "the early symbols span every symbol"
    return tuple(term for term in range(terms.bit_length()) if terms >> term & 1)


def _unit_symbols(chunks: int) -> list[bytes]:
    """The rows of the identity matrix as source symbols. A coded symbol's bytes are then its coefficients."""
    return [(1 << 8 * source).to_bytes(chunks, "little") for source in range(chunks)]


@lru_cache(maxsize=8)
def _early_basis(chunks: int) -> dict[int, tuple[int, int]]:
    """The early symbols' coefficients in echelon form over GF(2): top bit -> (row, mask of its symbols)."""
    basis: dict[int, tuple[int, int]] = {}
    for number, symbol in enumerate(_first_symbols(_unit_symbols(chunks), chunks + EARLY_REPAIRS)):
        row, terms = _eliminate(basis, int.from_bytes(symbol, "little"), 1 << number)
        if row:
            basis[row.bit_length()] = row, terms
    return basis


def _eliminate(basis: dict[int, tuple[int, int]], row: int, terms: int) -> tuple[int, int]:
    while pivot := basis.get(row.bit_length()):
        row, terms = row ^ pivot[0], terms ^ pivot[1]
    return row, terms


def _coefficients(chunks: int, number: int) -> bytes:
    """The GF(256) weights g of the source symbols in symbol `number`.

    The encoder cannot jump to an id, but the decoder takes any. So it is given the unit symbols, with unit k
    passed off as symbol `number`. The source symbol k that it solves for is then g / g[k], except that its
    byte k is 1 / g[k]. Decoding fails if g[k] is 0, and the next k is tried.
    """
    units = _unit_symbols(chunks)
    for k, unit in enumerate(units):
        ids = [*range(k), number, *range(k + 1, chunks)]
        solved = _solve(chunks, chunks, zip(ids, units, strict=True), [k])
        if solved is not None:
            ratios = solved[0]
            return (ratios[:k] + unit[k : k + 1] + ratios[k + 1 :]).translate(times(inverse(ratios[k])))
    return bytes(chunks)
