"""Online schemes on the paper's 15 stations: python -m tests.benchmarks.online [PART ...]

speed    millions of requests a second in the simulator, for every built-in combination and for Python classes
scaling  time and memory at 10 times the requests
lab      requests a second on packets, against lru in the same lab (needs root)
counts   our misses against libCacheSim's, on traces of unequal sizes (needs the libcachesim package)
"""

import argparse
import tempfile
import time
import tracemalloc
from collections import OrderedDict
from pathlib import Path

import numpy as np

import cellcache
from testbed.experiment.plans import make_plan
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.schemes.online import PolicyScheme, StrategyScheme
from testbed.schemes.registry import built_in
from testbed.simulation.predict import load_kernels, predict
from tests.benchmarks.from_file import RECORD
from tests.benchmarks.simulator import fastest, print_row

POLICIES = [name for name, each in built_in().items() if isinstance(each, PolicyScheme)]
STRATEGIES = [
    name for name, each in built_in().items() if isinstance(each, StrategyScheme) and each.takes_policy
]
HUB = {"topology.caches": "hub"}  # without it, no request has a cache on its way


class OwnLru(cellcache.Policy):
    def __init__(self, capacity, rng):
        super().__init__(capacity, rng)
        self.queue = OrderedDict()

    def on_insert(self, item, size):
        self.queue[item] = None

    def on_hit(self, item):
        self.queue.move_to_end(item)

    def evict(self):
        return self.queue.popitem(last=False)[0]


class OwnNearestOnce(cellcache.Strategy):
    def keep(self, station, item, server):
        return [station] if server == self.network.origin else []


OWN = {
    "a policy": OwnLru,
    "a strategy": OwnNearestOnce,
    "`nearest` with a policy": ("nearest", OwnLru),
    "`lce` with a policy": ("lce", OwnLru),
}


def replay_of(scheme, instance):
    plan = make_plan(instance, scheme, Progress())
    load_kernels(instance, plan)
    return lambda: predict(instance, plan)


def paper(requests, settings=()):
    return build_instance(
        load_scenario(None, {**dict(settings), "workload.requests": requests, "workload.warmup": 0})
    )


def speed():
    def rate(scheme, instance):
        return len(instance.workload.requests) / fastest(replay_of(scheme, instance))[0] / 1e6

    for title, settings in (("the paper's star", {}), ("with a cache at the hub", HUB)):
        instance = paper(1_000_000, settings)
        print_row(f"{title}, millions of requests a second", *(f"`{policy}`" for policy in POLICIES))
        for strategy in STRATEGIES:
            rates = (
                f"{rate((strategy, name), instance):.1f}"
                if built_in()[strategy].homes or not built_in()[name].knows_future
                else ""
                for name in POLICIES
            )
            print_row(f"`{strategy}`", *rates)
        instance = paper(300_000, settings)
        for title, scheme in OWN.items():
            print_row(f"in Python: {title}", f"{rate(scheme, instance):.2f}")


def scaling():
    print_row("at 10 times the requests", "time", "peak memory")
    for title, scheme, few in [
        ("`nearest-lce+arc`", "nearest-lce+arc", 1_000_000),
        ("a Python strategy", OwnNearestOnce, 30_000),
    ]:
        costs = []
        for requests in (few, 10 * few):
            seconds = fastest(replay := replay_of(scheme, paper(requests)))[0]
            tracemalloc.start()
            replay()
            costs.append((seconds, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        print_row(title, *(f"{many / less:.1f}x" for less, many in zip(*costs, strict=True)))


def lab():
    names = ["lru", "nearest", "nearest-once", "lce", "lcd", "adaptive", "edge"]
    schemes = cellcache.run(None, names, HUB).to_dict()["schemes"]
    assert all(scheme["valid"] for scheme in schemes.values())
    reference = np.mean([schemes[name]["replay_seconds"] for name in ("lru", "edge")])  # first and last
    print_row("in the lab", "requests a second", "against `lru`")
    for name, scheme in schemes.items():
        seconds = scheme["replay_seconds"]
        print_row(f"`{name}`", f"{scheme['requests'] / seconds:,.0f}", f"{reference / seconds:.0%}")


def counts():
    import libcachesim

    theirs = {"lru": "LRU", "fifo": "FIFO", "lfu": "LFU", "sieve": "Sieve", "s3fifo": "S3FIFO", "arc": "ARC"}
    theirs |= {"gdsf": "GDSF", "belady": "Belady"}
    worst = dict.fromkeys(theirs, 0.0)
    for seed in range(12):
        draw = np.random.default_rng(seed)
        items = draw.zipf(1.05 + seed % 3 / 10, 30_000) % 4000 + np.arange(30_000) // 3000 * (seed % 2) * 50
        sizes = np.ceil(draw.lognormal(8, seed % 4 * 0.6, items.max() + 1)).astype(int)[items]
        records, later = np.zeros(len(items), RECORD), {}
        records["id"], records["size"] = items + 1, sizes
        for moment in reversed(range(len(items))):
            records["next"][moment], later[items[moment]] = later.get(items[moment], -1), moment + 1
        capacity = int(sizes.mean() * [12, 60, 400][seed // 4])
        settings = {"topology.size": 1, "cache.capacity": capacity}
        ours = cellcache.simulate(
            None, list(theirs), settings, requests={"item": items, "size": sizes}
        ).table()
        with tempfile.TemporaryDirectory() as folder:
            records.tofile(trace := Path(folder, "trace.oracleGeneral.bin"))
            for name, class_name in theirs.items():
                reader = libcachesim.TraceReader(str(trace), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
                misses = getattr(libcachesim, class_name)(capacity, hashpower=14).process_trace(reader)[0]
                difference = round((1 - ours.hit_ratio[name] - misses) * len(items)) / (misses * len(items))
                worst[name] = max(worst[name], difference, key=abs)
    print_row("against libCacheSim", *(f"`{name}`" for name in worst))
    print_row(
        "the largest difference in misses", *(f"{each:+.2%}" if each else "none" for each in worst.values())
    )


def main():
    parts = {part.__name__: part for part in (speed, scaling, lab, counts)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    for name in parser.parse_args().parts:
        start = time.monotonic()
        parts[name]()
        print(f"({name}: {time.monotonic() - start:.0f} s)\n")


if __name__ == "__main__":
    main()
