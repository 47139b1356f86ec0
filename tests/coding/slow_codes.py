"""Slow references for the codes: bit-by-bit GF(256), and each code's coefficients from first principles."""

import hashlib
from functools import cache

import raptorq


@cache
def multiply(left, right):
    product = 0
    for bit in range(8):
        if right >> bit & 1:
            product ^= left << bit
    for bit in range(14, 7, -1):
        if product >> bit & 1:
            product ^= 0x11D << (bit - 8)
    return product


def library_symbols(body, symbol_bytes, repairs):
    """Every symbol in order of id, straight from the package."""
    packets = raptorq.Encoder.with_defaults(body, symbol_bytes).get_encoded_packets(repairs)
    assert [int.from_bytes(packet[:4], "big") for packet in packets] == list(range(len(packets)))
    return [packet[4:] for packet in packets]


@cache
def raptor_rows(chunks, repairs):
    width = chunks + -chunks % 8
    identity = bytes(row == column for row in range(chunks) for column in range(width))
    return [list(symbol[:chunks]) for symbol in library_symbols(identity, width, repairs)]


def coefficients(name, chunks, number):
    if number < chunks:
        return [int(column == number) for column in range(chunks)]
    if name == "rlnc":
        return list(hashlib.shake_128(number.to_bytes(4, "big")).digest(chunks))
    return raptor_rows(chunks, 4000)[number]


def encode(name, chunks, body, number):
    width = max(1, -(-len(body) // chunks))
    padded = body.ljust(chunks * width, b"\0")
    chunk = bytearray(width)
    for source, weight in enumerate(coefficients(name, chunks, number)):
        for column in range(width):
            chunk[column] ^= multiply(weight, padded[source * width + column])
    return bytes(chunk)


def rank(rows):
    rows, found = list(rows), 0
    while rows:
        pivot = rows.pop()
        column = next((column for column, value in enumerate(pivot) if value), None)
        if column is not None:
            found += 1
            rows = [
                [
                    multiply(a, pivot[column]) ^ multiply(b, row[column])
                    for a, b in zip(row, pivot, strict=True)
                ]
                for row in rows
            ]
    return found
