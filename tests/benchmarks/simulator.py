"""The simulator's speed: python -m tests.benchmarks.simulator [--requests N]

It times the replay of arrays in memory. from_file.py has the whole commands, beside libCacheSim.
"""

import argparse
import time

from testbed.experiment.plans import make_plan
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.simulation.predict import predict

CASES = {
    "the paper's": [],
    "one cache": ["topology.size=1"],
    "one cache, a million items": ["topology.size=1", "workload.items=1000000", "cache.capacity=1500GB"],
}
SCHEMES = ("lru", "fifo", "lfu", "hash", "ip", "coded")
REPEATS = 3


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=3_000_000)
    keys = [f"workload.requests={parser.parse_args().requests}", "workload.warmup=0"]
    instances = {case: build_instance(load_scenario(None, [*own, *keys])) for case, own in CASES.items()}
    print_row("in memory, millions of requests a second", *SCHEMES)
    for case, instance in instances.items():
        in_memory(case, instance)


if __name__ == "__main__":
    main()
