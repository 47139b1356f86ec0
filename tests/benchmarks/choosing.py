"""Which scheme to use: python -m tests.benchmarks.choosing [--trace FILE CAPACITY]... [--others]

It prints the hops for each delivered byte, moves included. `adaptive` meets every strategy with every policy.
"""

import argparse
from pathlib import Path

import cellcache
from testbed.experiment.plans import make_plan
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.schemes.online import PolicyScheme, StrategyScheme
from testbed.schemes.registry import built_in
from testbed.simulation.predict import predict
from tests.benchmarks.simulator import print_row

LONG = {"workload.warmup": 300_000, "workload.requests": 100_000}
DRAWN = {
    "the paper's": LONG,
    "identical rankings": LONG | {"workload.similarity": 1},
    "drift": {"workload.warmup": 100_000, "workload.requests": 300_000, "workload.drift": 1},
    "shot noise": {"workload.requests": 100_000, "workload.lifetime": "2h", "cache.capacity": "500 MB"},
    "daily cycle": LONG | {"workload.daily_cycle": 0.8, "workload.warmup": 100_000},
    "cold start": {"workload.warmup": 0, "workload.requests": 20_000},
}
# None of these had a part in choosing the constants of `adaptive`.
SMALL = {
    "seed": 7,
    "cache.capacity": "1 GB",
    "workload": {"items": 3000, "warmup": 40_000, "requests": 40_000, "similarity": 0.5},
}
OTHERS = {
    "3 stations": {"topology.size": 3},
    "100 stations": {"topology.size": 100, "cache.capacity": "150 MB"},
    "caches of 3 items": {"cache.capacity": "50 MB"},
    "caches of a third of all": {"cache.capacity": "15 GB"},
    "every item fits, cold": {"cache.capacity": "50 GB", "workload.warmup": 0, "topology.kind": "line"},
    "ring of 30": {"topology.kind": "ring", "topology.size": 30},
    "Geant2012": {"topology.name": "topozoo/Geant2012"},
    "tree, cache at the hub": {"topology.kind": "tree", "topology.caches": ["hub"]},
    "origin 1 hop away": {"topology.origin_hops": 1},
    "items of 1 kB to 900 MB": {"workload.item_size": ("1 kB", "900 MB")},
    "Zipf 0.4": {"workload.zipf": 0.4},
    "Zipf 1.3": {"workload.zipf": 1.3},
    "lives of 20 min": {"workload.lifetime": "20 min", "cache.capacity": "60 MB"},
    "lives of 3 h, one cache": {"workload.lifetime": "3h", "topology.size": 1},
    "lives of 3 h, large caches": {"workload.lifetime": "3h"},
    "lives of 12 h, daily cycle": {"workload.lifetime": "12h", "workload.daily_cycle": 1},
    "cold, 2,000 requests": {"workload.warmup": 0, "workload.requests": 2000},
}
# The capacity's factor, and the other keys.
OTHER_USES_OF_A_TRACE = {
    "caches / 4": (0.25, {}),
    "caches x 4": (4, {}),
    "one cache x 8": (8, {"topology.size": 1}),
    "ring of 8": (1, {"topology.kind": "ring", "topology.size": 8}),
    "cold": (1, {"workload.train": None}),
}
PLACED = ("ip", "periodic+ip", "hindsight")


def fixed_rules(knows_future):
    return [
        f"{strategy.name}+{policy.name}"
        for strategy in built_in().values()
        if isinstance(strategy, StrategyScheme) and strategy.takes_policy
        for policy in built_in().values()
        if isinstance(policy, PolicyScheme) and policy.knows_future == knows_future
        if strategy.homes or not knows_future
    ]


def mean_hops(instance, scheme):
    rows, workload = predict(instance, make_plan(instance, scheme, Progress())), instance.workload
    byte_hops = rows.sizes @ instance.network.hops[rows.targets, rows.sources]
    return byte_hops / workload.sizes[workload.requests.items].sum()


def compare(case, layers, in_full):
    instance = build_instance(load_scenario(None, layers))
    hops = {scheme: mean_hops(instance, scheme) for scheme in fixed_rules(False)}
    best, adaptive = min(hops, key=hops.get), mean_hops(instance, "adaptive")
    cells = [f"{hops['edge+lru']:.2f}", f"{hops[best]:.2f} `{best}`", f"{adaptive:.2f}"]
    if in_full:
        placed = cellcache.simulate(None, PLACED, *layers).table()["mean_hops"]  # This counts the moves.
        cells += [f"{placed[scheme]:.2f}" for scheme in PLACED]
        cells += [f"{min(mean_hops(instance, scheme) for scheme in fixed_rules(True)):.2f}"]
    else:
        cells += [f"{adaptive / hops[best] - 1:+.1%}"]
    print_row(case, *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trace", nargs=2, action="append", default=[], metavar=("FILE", "CAPACITY"))
    parser.add_argument("--others", action="store_true", help="other networks, sizes and demand; online only")
    options = parser.parse_args()
    traces = {
        f"{Path(path).name}, {size}": {"workload": {"trace": path, "train": "50%"}, "cache.capacity": size}
        for path, size in options.trace
    }
    further = ["difference"] if options.others else [f"`{scheme}`" for scheme in (*PLACED, "belady")]
    print_row("workload", "`lru`", "best fixed rule", "`adaptive`", *further)
    if not options.others:
        for case, settings in (DRAWN | traces).items():
            compare(case, [settings], in_full=True)
        return
    for case, settings in OTHERS.items():
        compare(case, [SMALL, settings], in_full=False)
    for case, settings in traces.items():
        capacity = load_scenario(None, [settings]).cache.capacity
        for use, (factor, keys) in OTHER_USES_OF_A_TRACE.items():
            layers = [settings, keys, {"cache.capacity": int(capacity * factor)}]
            compare(f"{case}: {use}", layers, in_full=False)


if __name__ == "__main__":
    main()
