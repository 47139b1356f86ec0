"""Applies a plan to requests, and says which bytes move where."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from testbed.model.demand import Requests
from testbed.model.instance import Instance
from testbed.model.outcome import Transfers
from testbed.model.placement import Placement
from testbed.model.plan import Plan
from testbed.model.problem import Problem
from testbed.model.routing import station_shares
from testbed.simulation.policies import cache_hits
from testbed.simulation.rows import Columns, fill_online, fill_placed, grouped, ungrouped


def predict(instance: Instance, plan: Plan, requests: Requests | None = None) -> Transfers:
    """Rows come in the order of the requests. Online caches see the workload's warm-up first."""
    if requests is None:
        requests = instance.workload.requests
    if plan.placement is not None:
        return _placed_transfers(instance.problem, plan.placement, plan.chunks, requests)
    return _online_transfers(instance.problem, plan, instance.workload.warmup, requests)


def load_kernels(plan: Plan) -> None:
    """Loads or compiles the code that a plan needs now, to keep that out of a timing."""
    one, none = np.ones(1, np.int64), Requests(np.zeros(0, np.int32), np.zeros(0, np.int32))
    problem = Problem(np.ones((1, 1)), one, one, np.array([[0.0, 1.0]]), ("",), ("",))
    if plan.placement is None:
        _online_transfers(problem, plan, none, none)
    else:
        _placed_transfers(problem, Placement("", np.ones((1, 1)), 0), 1, none)


def _placed_transfers(problem: Problem, placement: Placement, chunks: int, requests: Requests) -> Transfers:
    """Each pair of a station and an item that it asks for has a recipe: the shares that serve it."""
    held = np.rint(placement.stored * chunks)
    items, starts = grouped(requests.stations, requests.items, len(problem.stations))
    recipes = np.empty(len(requests), np.int64)
    sources, sizes, lengths, known, rows = [], [], [np.zeros(1, np.int64)], 0, 0
    for station, (start, end) in enumerate(pairwise(starts)):
        shares = station_shares(problem, held, station, chunks, collaborative=placement.collaborative)
        asked = np.bincount(items[start:end], minlength=len(problem.sizes))
        wanted = np.flatnonzero(asked[shares.items])
        wanted = wanted[np.argsort(shares.items[wanted], kind="stable")]
        sources.append(shares.sources[wanted])
        sizes.append(shares.parts[wanted] * problem.sizes[shares.items[wanted]] / chunks)
        lengths.append(np.bincount(shares.items[wanted], minlength=len(asked))[asked > 0])
        recipes[start:end] = (known + np.cumsum(asked > 0) - 1)[items[start:end]]
        known += len(lengths[-1])
        rows += int(asked[shares.items].sum())
    columns = _empty_columns(rows)
    recipes, firsts = ungrouped(requests.stations, recipes, starts), np.cumsum(np.concatenate(lengths))
    fill_placed(requests.stations, recipes, firsts, np.concatenate(sources), np.concatenate(sizes), columns)
    return Transfers(*columns)


def _online_transfers(problem: Problem, plan: Plan, warmup: Requests, requests: Requests) -> Transfers:
    """Caches do not affect each other, so each runs alone, with its tables in the processor's cache."""
    assert plan.policy is not None
    items = np.concatenate([warmup.items, requests.items])
    caches = np.concatenate([warmup.stations, requests.stations]) if plan.homes is None else plan.homes[items]
    items, starts = grouped(caches, items, len(problem.stations))
    each = [
        cache_hits(plan.policy, items[start:end], problem.sizes, capacity)
        for (start, end), capacity in zip(pairwise(starts), problem.capacities.tolist(), strict=True)
    ]
    hits, caches = ungrouped(caches, np.concatenate(each), starts)[len(warmup) :], caches[len(warmup) :]
    columns = _empty_columns(len(requests) + int(np.count_nonzero(~hits & (caches != requests.stations))))
    fill_online(
        requests.stations, requests.items, caches, hits, problem.sizes, len(problem.stations), columns
    )
    return Transfers(*columns)


def _empty_columns(rows: int) -> Columns:
    return np.empty(rows, np.int64), np.empty(rows, np.int32), np.empty(rows, np.int32), np.empty(rows)
