"""The simulator's speed: python -m tests.benchmarks.simulator [--requests N]

The first table times our replay of arrays in memory. libCacheSim only replays files, so it has no peer there.
The second times whole processes that start from the same file, which is the like-for-like comparison.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from testbed.experiment.plans import make_plan
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.simulation.predict import predict
from tests.conftest import ROOT

CASES = {
    "the paper's": [],
    "one cache": ["topology.size=1"],
    "one cache, a million items": ["topology.size=1", "workload.items=1000000", "cache.capacity=1500GB"],
}
SCHEMES = ("lru", "fifo", "lfu", "hash", "ip", "coded")
RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
REPEATS = 3
# Each takes the trace and the capacity, and prints the hit ratio.
LIBCACHESIM = """
import sys, libcachesim
reader = libcachesim.TraceReader(sys.argv[1], libcachesim.TraceType.ORACLE_GENERAL_TRACE)
print(1 - libcachesim.LRU(int(sys.argv[2]), hashpower=int(sys.argv[3])).process_trace(reader)[0])
"""
FRONT_DOOR = """
import sys, cellcache
settings = {"topology.size": 1, "cache.capacity": sys.argv[2]}
result = cellcache.simulate(None, "lru", settings, requests=sys.argv[1])
print(result.to_dict()["schemes"]["lru"]["hit_ratio"])
"""


def fastest(work):
    """The least of a few timings, and what the work returned."""
    timings = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        value = work()
        timings.append(time.perf_counter() - start)
    return min(timings), value


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def in_memory(case, instance):
    def rate(scheme):
        plan = make_plan(instance, scheme, Progress())
        return f"{len(instance.workload.requests) / fastest(lambda: predict(instance, plan))[0] / 1e6:.1f}"

    shown = SCHEMES if len(instance.network.stations) > 1 else SCHEMES[:3]
    print_row(case, *(rate(scheme) if scheme in shown else "" for scheme in SCHEMES))


def from_a_file(case, instance, folder):
    items, capacity = instance.workload.requests.items, instance.problem.capacities[0]
    records = np.zeros(len(items), RECORD)
    records["id"], records["size"], records["next"] = items + 1, instance.workload.sizes[items], -1
    records.tofile(trace := folder / "trace.oracleGeneral.bin")

    def python(*words):
        command, environment = [sys.executable, *map(str, words)], {**os.environ, "PYTHONPATH": str(ROOT)}
        return fastest(
            lambda: (
                subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True).stdout
            )
        )

    theirs, their_hits = min(python("-c", LIBCACHESIM, trace, capacity, table) for table in (16, 20))
    call, our_hits = python("-c", FRONT_DOOR, trace, capacity)
    keys = [f"workload.trace={trace}", "topology.size=1", f"cache.capacity={capacity}"]
    command, result = python(
        "-m", "testbed", "simulate", "--scheme=lru", "--json", *(f"--set={k}" for k in keys)
    )
    ratios = [
        float(their_hits.split()[-1]),
        float(our_hits),
        json.loads(result)["schemes"]["lru"]["hit_ratio"],
    ]
    timings = [f"{seconds:.1f} ({seconds / theirs:.0f}x as long)" for seconds in (call, command)]
    print_row(case, f"{theirs:.1f}", *timings, "same" if np.ptp(ratios) < 1e-9 else str(ratios))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=3_000_000)
    keys = [f"workload.requests={parser.parse_args().requests}", "workload.warmup=0"]
    instances = {case: build_instance(load_scenario(None, [*own, *keys])) for case, own in CASES.items()}
    print_row("in memory, millions of requests a second", *SCHEMES)
    for case, instance in instances.items():
        in_memory(case, instance)
    print()
    print_row("lru from a file, seconds", "libCacheSim", "cellcache.simulate", "cellcache simulate", "hits")
    for case, instance in instances.items():
        if len(instance.network.stations) == 1:
            with tempfile.TemporaryDirectory() as folder:
                from_a_file(case, instance, Path(folder))


if __name__ == "__main__":
    main()
