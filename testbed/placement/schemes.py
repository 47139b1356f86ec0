"""The placement schemes by name."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.model.settings import SolverSettings
from testbed.placement.verify import priced
from topologies.files.errors import InputError, suggestion

SCHEMES = ("none", "local", "greedy", "ip", "fptas", "fptas-paper", "coded")


def check_scheme(name: str) -> None:
    if name not in SCHEMES:
        raise InputError(f"unknown scheme {name!r}{suggestion(name, SCHEMES)}")


def solve(
    problem: Problem, scheme: str, settings: SolverSettings | None = None, progress: Progress | None = None
) -> Placement:
    """A first form: each station in turn takes the densest items, and nothing is claimed of the result."""
    check_scheme(scheme)
    stored = np.zeros(problem.rates.shape)
    for station, room in enumerate(problem.capacities.tolist() if scheme != "none" else []):
        worth = problem.rates[station]
        if scheme != "local":
            worth = worth + 5 * problem.rates.sum(axis=0) * (stored.sum(axis=0) < 1)
        for item in np.argsort(-worth):
            size = int(problem.sizes[item])
            if size <= room or (scheme == "coded" and room > 1):
                stored[station, item] = 1 if size <= room else (room - 1) / size
                room -= min(size, room)
    return replace(priced(problem, scheme, stored, scheme != "local"), status="feasible")
