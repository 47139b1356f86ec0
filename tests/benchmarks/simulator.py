"""The simulator against libCacheSim, on the same requests: python -m tests.benchmarks.simulator [CASE]"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

from testbed.experiment.plans import make_plan
from testbed.model.outcome import Outcome
from testbed.model.progress import Progress
from testbed.results.folder import ResultsFolder
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.simulation.predict import predict

CASES = {
    "paper": [],
    "one-cache": ["topology.size=1"],
    "million-items": ["topology.size=1", "workload.items=1000000", "cache.capacity=1500GB"],
}
RECORD = np.dtype([("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
# Icarus's simulator is not on PyPI, so unlike libCacheSim it is a fixed figure from an earlier 2-core run.
ICARUS_RATE = 62_000
REPEATS = 3


def fastest(work):
    """The least of a few timings, and what the work returned."""
    timings = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        value = work()
        timings.append(time.perf_counter() - start)
    return min(timings), value


def write_traces(instance, folder):
    requests, paths = instance.workload.requests, []
    for station in range(len(instance.network.stations)):
        items = requests.items[requests.stations == station]
        records = np.zeros(len(items), RECORD)
        records["id"], records["size"], records["next"] = items + 1, instance.workload.sizes[items], -1
        paths.append(folder / f"{station}.oracleGeneral.bin")
        records.tofile(paths[-1])
    return paths


def libcachesim_run(policy, instance, paths):
    """Seconds in its C loop alone, with the better of two table sizes, and its misses."""
    import libcachesim

    best, misses = float("inf"), 0
    for hashpower in (16, 20) * 2:
        seconds = misses = 0
        for path, capacity in zip(paths, instance.problem.capacities.tolist(), strict=True):
            reader = libcachesim.TraceReader(str(path), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
            cache = getattr(libcachesim, policy.upper())(capacity, hashpower=hashpower)
            start = time.perf_counter()
            ratio, _ = cache.process_trace(reader)
            seconds += time.perf_counter() - start
            misses += round(ratio * path.stat().st_size / RECORD.itemsize)
        best = min(best, seconds)
    return best, misses


def run_case(case, requests, folder):
    instance = build_instance(
        load_scenario(None, [*CASES[case], f"workload.requests={requests}", "workload.warmup=0"])
    )
    paths, origin = write_traces(instance, folder), len(instance.network.stations)
    for scheme in ("lru", "fifo", "lfu", *(("hash", "ip", "coded") if origin > 1 else ())):
        plan = make_plan(instance, scheme, Progress())
        seconds, transfers = fastest(lambda plan=plan: predict(instance, plan))
        results = ResultsFolder(folder / scheme, instance, emulated=False)
        writing, _ = fastest(
            lambda results=results, made=(plan, transfers, seconds): results.add(Outcome(*made))
        )
        rate, peer = requests / seconds, ["-"] * 3
        if scheme in ("lru", "fifo", "lfu"):
            theirs, misses = libcachesim_run(scheme, instance, paths)
            difference = int(np.count_nonzero(transfers.sources == origin)) - misses
            peer = [
                f"{requests / theirs / 1e6:.1f}",
                f"{theirs / seconds:.1f}x",
                f"{difference:+}" if difference else "same",
            ]
        cells = [
            case,
            scheme,
            f"{rate / 1e6:.1f}",
            *peer,
            f"{rate / ICARUS_RATE:.0f}x",
            f"{writing / requests * 1e6:.2f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
        for path in results.path.glob("requests/*"):
            path.unlink()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", nargs="?", choices=CASES)
    parser.add_argument("--requests", type=int, default=3_000_000)
    arguments = parser.parse_args()
    header = ["case", "scheme", "M requests/s", "libCacheSim", "ratio", "misses"]
    header += [f"against Icarus's {ICARUS_RATE:,}/s (not run here)", "writing results, s a million"]
    print(f"| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for case in [arguments.case] if arguments.case else CASES:
        with tempfile.TemporaryDirectory() as folder:
            run_case(case, arguments.requests, Path(folder))


if __name__ == "__main__":
    main()
