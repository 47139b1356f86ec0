"""A scenario with its files read and its random draws made."""

from __future__ import annotations

from dataclasses import dataclass

from testbed.model.demand import Workload
from testbed.model.network import Network
from testbed.model.problem import Problem
from testbed.model.settings import Scenario


@dataclass(frozen=True, eq=False)
class Instance:
    scenario: Scenario
    network: Network
    workload: Workload
    problem: Problem
