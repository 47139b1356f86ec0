"""The latency model: python -m tests.benchmarks.latency [speed] [lab]

speed  its requests a second on the paper's star
lab    its latencies beside the lab's, with the busiest link at 70% (needs root)
"""

import sys

import cellcache
from testbed.experiment.plans import make_plan
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.simulation.latency import request_latencies
from testbed.simulation.predict import predict
from tests.benchmarks.simulator import fastest, print_row

PEAK = 0.7
LINKS = {"bandwidth": "1 Gbit/s", "delay": "2 ms", "origin_bandwidth": "2 Gbit/s", "origin_delay": "15 ms"}
SMALL = {"workload.items": 1000, "workload.requests": 500, "cache.capacity": "500 MB", "solver.gap": 0.01}
RING, ABILENE = {"topology.kind": "ring", "topology.size": 8}, {"topology.name": "topozoo/Abilene"}
SLOW = {
    "topology.bandwidth": "250 Mbit/s",
    "topology.origin_bandwidth": "500 Mbit/s",
    "workload.requests": 300,
}
CASES = [
    ("a star of 15", SLOW, "ip", None),
    ("a star of 15", SLOW, "ip", 0.003),
    ("a ring of 8", SLOW | RING, "nearest-lce", None),
    ("Abilene", SLOW | ABILENE, "coded", None),
    ("the star, 4 times as fast", {}, "ip", None),
    ("the ring, 4 times as fast", RING, "nearest-lce", None),
    ("Abilene, 4 times as fast", ABILENE, "coded", None),
]


def at_the_peak(scheme, settings):
    """The settings, with the rate at which the scheme's busiest link is at PEAK."""
    settings = [{"topology": LINKS}, settings, {"workload.rate": 1}]
    peak = cellcache.simulate(None, scheme, settings).table().peak_utilisation.item()
    return [*settings, {"workload.rate": PEAK / peak}]


def speed():
    print_row("the paper's star", "requests a second")
    for scheme in ("lru", "hash", "coded"):
        settings = [*at_the_peak(scheme, {}), {"workload.requests": 500_000}]
        instance = build_instance(load_scenario(None, settings))
        requests, transfers = (
            instance.workload.requests,
            predict(instance, make_plan(instance, scheme, Progress())),
        )
        arguments = instance.network, transfers, requests.stations, requests.times
        seconds, _ = fastest(lambda arguments=arguments: request_latencies(*arguments))
        print_row(f"`{scheme}`", f"{len(requests) / seconds:,.0f}")


def lab():
    print_row("network", "scheme", "scale", *(f"{name}: model, lab" for name in ("p50", "p95", "p99")))
    for title, topology, scheme, scale in CASES:
        result = cellcache.run(
            None, scheme, [*at_the_peak(scheme, SMALL | topology), {"emulation.scale": scale}]
        )
        (figures,) = result.to_dict()["schemes"].values()
        assert figures["valid"], figures["problems"]
        pairs = [
            (figures["predicted_latency"][name], figures["latency"][name]) for name in ("p50", "p95", "p99")
        ]
        cells = (f"{model * 1e3:.0f}, {lab * 1e3:.0f} ms ({lab / model - 1:+.0%})" for model, lab in pairs)
        print_row(title, f"`{scheme}`", f"{figures['scale']:g}", *cells)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "lab"):
        {"speed": speed, "lab": lab}[part]()
