"""An Instance from a Scenario: reads its files and makes its random draws."""

from __future__ import annotations

import numpy as np

from testbed.model.instance import Instance
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.model.settings import Scenario
from testbed.scenario.network import build_network
from testbed.workload import synthetic


def build_instance(scenario: Scenario, progress: Progress | None = None) -> Instance:
    network = build_network(scenario.topology)
    capacity = scenario.cache.capacity
    capacities = np.array(
        [capacity[s] if isinstance(capacity, dict) else capacity for s in network.stations], dtype=np.int64
    )
    workload = synthetic.zipf_workload(scenario, len(network.stations), capacities)
    problem = Problem(
        workload.rates, workload.sizes, capacities, network.hops, network.stations, workload.items
    )
    return Instance(scenario, network, workload, problem)
