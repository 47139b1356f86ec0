"""Small instances, written out by hand."""

import numpy as np

from testbed.model.demand import Requests, Workload
from testbed.model.instance import Instance
from testbed.model.network import Network
from testbed.model.placement import Placement
from testbed.model.plan import OnlinePlan, StaticPlan
from testbed.model.problem import Problem
from testbed.model.settings import Scenario
from testbed.schemes.registry import find_scheme
from topologies.graph import Backhaul, Link


def requests_of(pairs):
    stations, items = np.array(pairs, np.int32).reshape(-1, 2).T
    return Requests(stations.copy(), items.copy())


def line_instance(sizes, capacities, requests, warmup=(), stations=None, items=None, scenario=None):
    """Stations in a line, one hop apart, with the origin 10 hops behind the first."""
    stations = tuple(stations or (f"s{number}" for number in range(len(capacities))))
    items = tuple(items or (f"i{number}" for number in range(len(sizes))))
    links = tuple(map(Link, stations, stations[1:]))
    network = Network(Backhaul(stations, links), stations, Link(stations[0], "origin", 10))
    sizes, replayed = np.array(sizes, np.int64), requests_of(requests)
    rates = np.zeros((len(stations), len(items)))
    np.add.at(rates, (replayed.stations, replayed.items), 1)
    problem = Problem(rates, sizes, np.array(capacities, np.int64), network.hops, stations, items)
    workload = Workload(items, sizes, rates, requests_of(warmup), replayed)
    return Instance(scenario or Scenario(), network, workload, problem)


def placed(stored, chunks=1, name="mine", **fields):
    return StaticPlan(name, Placement(name, np.array(stored, float), 0.0, **fields), chunks)


def online(policy, name=None, homes=None):
    return OnlinePlan(name or policy, find_scheme(policy).eviction, homes)


def rows_of(transfers):
    columns = (transfers.requests, transfers.sources, transfers.targets, transfers.sizes)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def random_instance(seed, requests=1500, scenario=None):
    """A graph with loops, ties and long links, where some nodes have no cache and some caches no users."""
    draw = np.random.default_rng(seed)
    nodes = tuple(f"n{number}" for number in range(draw.integers(4, 10)))
    pairs = {
        (int(draw.integers(node)), node) for node in range(1, len(nodes)) for _ in range(draw.integers(1, 3))
    }
    links = tuple(Link(nodes[a], nodes[b], int(draw.choice([1, 1, 1, 2]))) for a, b in sorted(pairs))
    stations = tuple(map(str, draw.permutation(nodes)[: len(nodes) - draw.integers(0, 3)]))
    uplink = Link(str(draw.choice(nodes)), "origin", int(draw.choice([0, 2, 9])))
    network = Network(Backhaul(nodes, links), stations, uplink, without_users=seed % 2)
    sizes = draw.choice([1, 2, 3, 5, 9, 14, 70], 90) if seed % 3 else np.full(90, 4)
    capacities = draw.choice([0, 9, 40, 60, 60, 130], len(stations))
    asked = Requests(
        draw.integers(len(network.with_users), size=requests + 100).astype(np.int32),
        (draw.zipf(1.15, requests + 100) % len(sizes)).astype(np.int32),
    )
    rates = np.zeros((len(stations), len(sizes)))
    np.add.at(rates, (asked.stations, asked.items), 1)
    items = tuple(f"i{number}" for number in range(len(sizes)))
    workload = Workload(items, sizes, rates, asked.take(slice(100)), asked.take(slice(100, None)))
    problem = Problem(rates, sizes, capacities, network.hops, stations, items)
    return Instance(scenario or Scenario(), network, workload, problem)
