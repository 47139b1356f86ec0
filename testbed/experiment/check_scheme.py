"""Tries a user's scheme on small, hard cases, before a long run or a lab finds its slips."""

from __future__ import annotations

import pickle
from collections.abc import Iterator, Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.experiment.plans import check_parameters
from testbed.model.instance import Instance
from testbed.model.network import UNREACHABLE
from testbed.model.plan import OnlinePlan, Plan, StrategyPlan
from testbed.model.progress import Progress
from testbed.model.recipe import Recipe
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.schemes.online import OnlineScheme
from testbed.schemes.registry import SchemeLike, find_scheme
from testbed.schemes.strategies.edge import Edge
from testbed.simulation.cooperating_caches import CooperatingCaches
from testbed.simulation.online import describe_request
from testbed.simulation.predict import predict
from testbed.users_code import users_code

_SMALL = {
    "topology": {"kind": "ring", "size": 5},
    "workload": {"items": 30, "item_size": (100, 1100), "requests": 600, "warmup": 100, "similarity": 0.5},
    "cache.capacity": 3000,
    "solver.gap": 0.1,
}
CASES: dict[str, dict[str, Any]] = {
    "items of unequal size on a ring": {},
    "one station": {"topology.size": 1, "topology.kind": "star"},
    "one item": {"workload.items": 1},
    "an item exactly fills a cache": {"workload.item_size": 3000},
    "some items are larger than any cache": {"workload.item_size": (100, 9000)},
    "one item displaces many": {"workload.item_size": (1, 3000)},
    "every item fits": {"cache.capacity": "1 MB"},
    "some caches have no room": {"cache.capacity": {"default": 3000, "s2": 0, "s4": 50}},
    "a cache has no users": {"topology.kind": "tree", "topology.caches": ["hub"]},
    "the origin is nearer than some peers": {"topology.kind": "line", "topology.origin_hops": 0},
}


def check_scheme(scheme: SchemeLike, parameters: Mapping[str, Any] | None = None) -> None:
    """Raise InputError if the scheme fails a small, hard case. The message names the case and the line.

    scheme: anything that `simulate` takes as one, but for a ready placement.
    parameters: its keyword arguments, as a scenario's [parameters] would give them.
    """
    found = find_scheme(scheme)
    if isinstance(found, OnlineScheme) and found.warnings:
        raise InputError(found.warnings[0])
    for case, instance in _instances(parameters or {}):
        check_parameters(instance.scenario, [found], Progress())
        try:
            plan = found.plan(instance, Progress())
            _check_repeats(instance, plan, found.plan(instance, Progress()))
            if isinstance(plan, OnlinePlan | StrategyPlan):
                _check_outages(instance, plan)
        except InputError as error:
            raise InputError(f"{error} [the case: {case}]") from error


def _instances(parameters: Mapping[str, Any]) -> Iterator[tuple[str, Instance]]:
    for case, settings in CASES.items():
        yield case, build_instance(load_scenario(None, [_SMALL, settings, {"parameters": parameters}]))


def _check_repeats(instance: Instance, plan: Plan, again: Plan) -> None:
    """The lab runs a pickled copy, and is valid only if that decides as the simulator did."""
    first, second = predict(instance, plan), predict(instance, again)
    pickle.dumps(plan)
    if not all(map(np.array_equal, astuple(first), astuple(second))):
        raise InputError(
            f"the scheme {plan.name!r} decided otherwise when it ran again; it may draw random numbers only "
            "from self.rng or a seed of its own, and keep no state in its class or module"
        )


def _check_outages(instance: Instance, plan: OnlinePlan | StrategyPlan) -> None:
    """As in a lab with events: a cache fails and returns empty, and the origin is cut off for a while."""
    network, requests = instance.network, instance.workload.requests
    cut_off = replace(network, uplink=replace(network.uplink, hops=UNREACHABLE))
    outages = {200: (network, [len(network.stations) - 1]), 300: (cut_off, []), 400: (network, [])}
    if isinstance(plan, OnlinePlan):
        plan = StrategyPlan(plan.name, plan.eviction, Recipe(Edge))
    number = 0
    down: list[int] = []
    with users_code(
        plan.name, lambda: describe_request(instance.problem, requests, 0, number) + ", with failures"
    ):
        caches = CooperatingCaches(instance, plan)
        for number, (station, item) in enumerate(
            zip(requests.stations.data, requests.items.data, strict=True)
        ):
            if number in outages:
                paths, down = outages[number]
                caches.set_outages(paths, down)
            if station not in down:
                caches.request(station, item)
