"""Trace reading beside a plain line-by-line reader: python -m tests.benchmarks.traces [--case C] [--lines N]

Each reader runs in a process of its own. Ours goes all the way to a Problem on 15 stations; the plain one
only parses and keeps each request. The run on a tenth of the lines shows whether time is linear in size.
"""

import argparse
import csv
import gzip
import multiprocessing
import re
import resource
import struct
import tempfile
import time
from datetime import datetime, timezone
from functools import lru_cache
from pathlib import Path

import numpy as np

from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario

CASES = ("common", "common.gz", "squid", "csv", "webcachesim", "oracleGeneral")
START = 1_700_000_000
CLIENTS = 100_000
LINES_AN_ITEM = 10
STAMP = "%d/%b/%Y:%H:%M:%S %z"


@lru_cache(maxsize=1)
def stamp(second):
    return datetime.fromtimestamp(second, timezone.utc).strftime(STAMP)


def record(case, second, client, item):
    size, url = 500 + item * 7919 % 900_000, f"/videos/season-{item % 97}/segment-{item}.ts"
    address = f"10.{client >> 16}.{client >> 8 & 255}.{client & 255}"
    if case == "oracleGeneral":
        return struct.pack("<IQIq", second, item, size, -1)
    if case == "squid":
        line = f"{second}.250 12 {address} TCP_MISS/200 {size} GET http://example.org{url} - NONE/- -"
    elif case == "csv":
        line = f"{second},s{client % 15 + 1},{url},{size}"
    elif case == "webcachesim":
        line = f"{second} {item} {size}"
    else:
        line = f'{address} - - [{stamp(second)}] "GET {url} HTTP/1.1" 200 {size} "-" "Player/1.0 (Linux)"'
    return f"{line}\n".encode()


def write_trace(path, case, lines):
    generator = np.random.default_rng(1)
    with gzip.open(path, "wb", compresslevel=1) if case.endswith(".gz") else path.open("wb") as file:
        file.write(b"time,station,item,size\n" * (case == "csv"))
        for first in range(0, lines, 100_000):
            count = min(100_000, lines - first)
            items = (generator.random(count) ** 5 * (lines // LINES_AN_ITEM)).astype(int)  # Zipf 0.8
            rows = zip(generator.integers(CLIENTS, size=count).tolist(), items.tolist(), strict=True)
            file.write(b"".join(record(case, START + n // 20, *row) for n, row in enumerate(rows, first)))


def plain_rows(path, case):
    if case == "oracleGeneral":
        for second, item, size, _ in struct.iter_unpack("<IQIq", path.read_bytes()):
            yield second, "", item, size
        return
    common = re.compile(r'(\S+) \S+ \S+ \[(.*?)\] "GET (\S+) .*?" 200 (\d+)')
    with (gzip.open if case.endswith(".gz") else open)(path, "rt") as file:
        if case == "csv":
            for row in csv.DictReader(file):
                yield float(row["time"]), row["station"], row["item"], int(row["size"])
        for line in file:
            if case.startswith("common"):
                client, when, url, size = common.match(line).groups()
                yield datetime.strptime(when, STAMP).timestamp(), client, url, int(size)
            elif case == "squid":
                fields = line.split()
                yield float(fields[0]), fields[2], fields[6], int(fields[4])
            else:
                second, item, size = line.split()
                yield float(second), "", item, int(size)


def read_plainly(path, case):
    requests, sizes = [], {}
    for row in plain_rows(path, case):
        requests.append(row)
        sizes[row[2]] = max(row[3], sizes.get(row[2], 0))
    return len(requests), len(sizes), sum(sizes.values())


def read_ours(path, case):
    workload = build_instance(load_scenario(None, [f"workload.trace={path}"])).workload
    return len(workload.requests), len(workload.items), int(workload.sizes.sum())


def timed(reader, path, case):
    start = time.process_time()
    counts = reader(path, case)
    return counts, time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def measure(reader, path, case):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(timed, (reader, path, case))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--lines", type=int, help="default: 10 million for `common`, 2 million for the rest")
    arguments = parser.parse_args()
    print("| format | lines | items | CPU s | peak MB | time a line, against a tenth | plain reader / ours |")
    print("|---|---|---|---|---|---|---|")
    for case in arguments.case or CASES:
        lines = arguments.lines or (10_000_000 if case == "common" else 2_000_000)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "trace")
            write_trace(path, case, lines // 10)
            expected, plain, _ = measure(read_plainly, path, case)
            counts, tenth, _ = measure(read_ours, path, case)
            assert counts == expected, (counts, expected)
            write_trace(path, case, lines)
            (_, items, _), seconds, megabytes = measure(read_ours, path, case)
        print(
            f"| {case} | {lines:,} | {items:,} | {seconds:.1f} | {megabytes:.0f} "
            f"| {seconds / tenth / 10:.2f}x | {plain / (seconds / 10):.1f}x |",
            flush=True,
        )


if __name__ == "__main__":
    main()
