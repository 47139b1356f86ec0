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
