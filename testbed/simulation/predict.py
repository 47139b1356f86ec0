"""Applies a plan to requests, and says which bytes move where."""

from __future__ import annotations

import pkgutil
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Indices
from testbed.model.demand import Requests
from testbed.model.instance import Instance
from testbed.model.outcome import Transfers
from testbed.model.placement import Placement
from testbed.model.plan import OnlinePlan, Plan, StaticPlan
from testbed.model.problem import Problem
from testbed.model.routing import station_shares
from testbed.simulation.online_cache import OnlineCache
from testbed.simulation.rows import Columns, fill_online, fill_placed, grouped, ungrouped
from testbed.users_code import users_code


def predict(instance: Instance, plan: Plan, requests: Requests | None = None) -> Transfers:
    """Rows come in the order of the requests. Online caches see the workload's warm-up first."""
    if requests is None:
        requests = instance.workload.requests
    if isinstance(plan, StaticPlan):
        return _placed_transfers(instance.problem, plan.placement, plan.chunks, requests)
    return _online_transfers(instance.problem, plan, instance.workload.warmup, requests)


def load_kernels(plan: Plan) -> None:
    """Loads or compiles the code that a plan needs now, to keep that out of a timing."""
    one, none = np.ones(1, np.int64), Requests(np.zeros(0, np.int32), np.zeros(0, np.int32))
    problem = Problem(np.ones((1, 1)), one, one, np.array([[0.0, 1.0]]), ("",), ("",))
    if isinstance(plan, StaticPlan):
        _placed_transfers(problem, Placement("", np.ones((1, 1)), 0), 1, none)
    elif plan.eviction.kernel is not None:
        _online_transfers(problem, plan, none, none)


def _placed_transfers(problem: Problem, placement: Placement, chunks: int, requests: Requests) -> Transfers:
    """Each pair of a station and an item that it asks for has a share list: the shares that serve it."""
    held = np.rint(placement.stored * chunks)
    items, starts = grouped(requests.stations, requests.items, len(problem.stations))
    share_lists = np.empty(len(requests), np.int64)
    sources, sizes, lengths, known, rows = [], [], [np.zeros(1, np.int64)], 0, 0
    for station, (start, end) in enumerate(pairwise(starts)):
        shares = station_shares(problem, held, station, chunks, collaborative=placement.collaborative)
        asked = np.bincount(items[start:end], minlength=len(problem.sizes))
        wanted = np.flatnonzero(asked[shares.items])
        wanted = wanted[np.argsort(shares.items[wanted], kind="stable")]
        sources.append(shares.sources[wanted])
        sizes.append(shares.parts[wanted] * problem.sizes[shares.items[wanted]] / chunks)
        lengths.append(np.bincount(shares.items[wanted], minlength=len(asked))[asked > 0])
        share_lists[start:end] = (known + np.cumsum(asked > 0) - 1)[items[start:end]]
        known += len(lengths[-1])
        rows += int(asked[shares.items].sum())
    columns = _empty_columns(rows)
    share_lists, firsts = (
        ungrouped(requests.stations, share_lists, starts),
        np.cumsum(np.concatenate(lengths)),
    )
    fill_placed(
        requests.stations, share_lists, firsts, np.concatenate(sources), np.concatenate(sizes), columns
    )
    return Transfers(*columns)


def _online_transfers(problem: Problem, plan: OnlinePlan, warmup: Requests, requests: Requests) -> Transfers:
    items = np.concatenate([warmup.items, requests.items])
    caches = np.concatenate([plan.caches(warmup), plan.caches(requests)])
    if plan.eviction.kernel is None:
        hits = _hits_by_class(problem, plan, caches, items, len(warmup))
    else:
        hits = _hits_by_kernel(problem, plan.eviction.kernel, caches, items)
    hits, caches = hits[len(warmup) :], caches[len(warmup) :]
    columns = _empty_columns(len(requests) + int(np.count_nonzero(~hits & (caches != requests.stations))))
    fill_online(
        requests.stations, requests.items, caches, hits, problem.sizes, len(problem.stations), columns
    )
    return Transfers(*columns)


def _hits_by_kernel(problem: Problem, kernel: str, caches: Indices, items: Indices) -> NDArray[np.bool_]:
    """Caches do not affect each other, so each runs alone, with its tables in the processor's cache."""
    cache_hits = pkgutil.resolve_name(kernel)
    items, starts = grouped(caches, items, len(problem.stations))
    each = [
        cache_hits(items[start:end], problem.sizes, capacity)
        for (start, end), capacity in zip(pairwise(starts), problem.capacities.tolist(), strict=True)
    ]
    return ungrouped(caches, np.concatenate(each), starts)


def _hits_by_class(
    problem: Problem, plan: OnlinePlan, caches: Indices, items: Indices, warmup: int
) -> NDArray[np.bool_]:
    hits, sizes = bytearray(), problem.sizes.tolist()

    def moment() -> str:
        done = len(hits)
        request = f"request {done - warmup:,}" if done >= warmup else f"warm-up request {done:,}"
        return f" at {request}, in the cache of station {problem.stations[caches[done]]!r}"

    with users_code(plan.name):
        running = [OnlineCache(plan.eviction, *cache) for cache in enumerate(problem.capacities.tolist())]
    with users_code(plan.name, moment):
        for number, item in zip(caches.data, items.data, strict=True):
            cache = running[number]
            hit = item in cache.sizes
            cache.request(item, sizes[item])
            hits.append(hit)
    return np.frombuffer(hits, np.bool_)


def _empty_columns(rows: int) -> Columns:
    return np.empty(rows, np.int64), np.empty(rows, np.int32), np.empty(rows, np.int32), np.empty(rows)
