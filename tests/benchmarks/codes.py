"""Both codes at 16 MB, against the plain way to do each. `python -m tests.benchmarks.codes`."""

import argparse
import os
import threading
import time

import numpy as np
import raptorq

from testbed.coding.codes import CODES, make_code
from testbed.coding.rlnc import PRODUCTS

CHUNKS = 32
SPARE = 2
# The first id of the chunks that are encoded, and then decoded from.
CASES = {"half repair": CHUNKS // 2, "all repair": CHUNKS, "ids from 100,000": 100_000}


def best_seconds(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def longest_stall(work):
    """The longest that a thread which wakes every millisecond is kept waiting while another does `work`."""
    worker = threading.Thread(target=work)
    longest, before = 0.0, time.perf_counter()
    worker.start()
    while True:
        worker.join(0.001)
        now = time.perf_counter()
        longest, before = max(longest, now - before), now
        if not worker.is_alive():
            return longest


def plain_raptorq(body):
    """The package on the whole item at once, from as many repair symbols as it has source symbols."""
    symbol = min(65_528, max(64, len(body) // CHUNKS // 8 * 8))
    count = -(-len(body) // symbol)

    def encode():
        packets = raptorq.Encoder.with_defaults(body, symbol).get_encoded_packets(count + SPARE)
        return packets[count:]

    packets = encode()

    def decode():
        decoder = raptorq.Decoder.with_defaults(len(body), symbol)
        return next(filter(None, map(decoder.decode, packets)))

    assert decode() == body
    return encode, decode


def plain_rlnc(body):
    """A dense matrix product by table look-ups in numpy. Decoding is the same work, with the inverse."""
    sources = np.frombuffer(body.ljust(len(body) + -len(body) % CHUNKS), np.uint8).reshape(CHUNKS, -1)
    matrix = np.random.default_rng(1).integers(0, 256, (CHUNKS, CHUNKS))

    def product():
        chunks = np.zeros_like(sources)
        for (row, column), weight in np.ndenumerate(matrix):
            chunks[row] ^= PRODUCTS[weight].take(sources[column])

    return product, product


def striped(name, body, first):
    code, ids = make_code(name, CHUNKS, len(body)), range(first, first + CHUNKS + SPARE)
    held = dict(zip(ids, code.encode(body, ids), strict=True))
    assert code.decode(held) == body
    return lambda: code.encode(body, ids), lambda: code.decode(held)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--code", choices=CODES, help="default: both")
    parser.add_argument("--size", type=int, default=16_000_000, help="bytes")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    body = os.urandom(arguments.size)
    print(f"{arguments.size:,} bytes in {CHUNKS} chunks, best of {arguments.repeats}.\n")
    print("| code | case | encode MB/s | against plain | decode MB/s | against plain | longest stall, ms |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for name in [arguments.code] if arguments.code else CODES:
        ways = {"plain, all repair": (plain_raptorq if name == "raptorq" else plain_rlnc)(body)}
        ways.update({case: striped(name, body, first) for case, first in CASES.items()})
        plain = None
        for case, works in ways.items():
            speeds = [arguments.size / best_seconds(work, arguments.repeats) / 1e6 for work in works]
            plain = plain or speeds
            cells = [f"{speed:.0f} | {speed / peer:.2f}x" for speed, peer in zip(speeds, plain, strict=True)]
            print(
                f"| {name} | {case} | {' | '.join(cells)} | {longest_stall(works[1]) * 1e3:.1f} |", flush=True
            )


if __name__ == "__main__":
    main()
