"""Applies a plan to requests, and says which bytes move where."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Indices, Ints
from testbed.model.demand import Requests
from testbed.model.instance import Instance
from testbed.model.outcome import Transfers
from testbed.model.placement import Placement
from testbed.model.plan import Plan
from testbed.model.problem import Problem
from testbed.model.routing import station_shares
from testbed.simulation.policies import cache_hits


def predict(instance: Instance, plan: Plan, requests: Requests | None = None) -> Transfers:
    """Rows come in the order of the requests. Online caches see the workload's warm-up first."""
    if requests is None:
        requests = instance.workload.requests
    if plan.placement is not None:
        return _placed_transfers(instance.problem, plan.placement, plan.chunks, requests)
    return _online_transfers(instance.problem, plan, instance.workload.warmup, requests)


def _by_station(stations: Indices, count: int) -> list[Ints]:
    """The positions of each station's requests, in order."""
    # numpy sorts 8- and 16-bit keys by radix, in linear time.
    order = np.argsort(stations.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(stations, minlength=count))[:-1])


def _placed_transfers(problem: Problem, placement: Placement, chunks: int, requests: Requests) -> Transfers:
    held = np.rint(placement.stored * chunks)
    first = np.zeros(len(requests), np.int64)  # each request's first share, in `sources` and `sizes`
    counts = np.zeros(len(requests), np.int32)
    sources, sizes, known = [], [], 0
    for station, positions in enumerate(_by_station(requests.stations, len(problem.stations))):
        shares = station_shares(problem, held, station, chunks, collaborative=placement.collaborative)
        items = requests.items[positions]
        wanted = np.flatnonzero(np.bincount(items, minlength=len(problem.sizes))[shares.items])
        wanted = wanted[np.argsort(shares.items[wanted], kind="stable")]
        per_item = np.bincount(shares.items[wanted], minlength=len(problem.sizes))
        first[positions] = (known + np.cumsum(per_item) - per_item)[items]
        counts[positions] = per_item[items]
        sources.append(shares.sources[wanted])
        sizes.append(shares.parts[wanted] * problem.sizes[shares.items[wanted]] / chunks)
        known += len(wanted)
    rows, targets = np.arange(len(requests)), requests.stations
    if counts.sum() > len(requests):
        rows = np.repeat(rows, counts)
        first = (first - (np.cumsum(counts) - counts))[rows] + np.arange(len(rows))
        targets = targets[rows]
    return Transfers(rows, np.concatenate(sources)[first], targets, np.concatenate(sizes)[first])


def _online_transfers(problem: Problem, plan: Plan, warmup: Requests, requests: Requests) -> Transfers:
    assert plan.policy is not None
    items = np.concatenate([warmup.items, requests.items])
    caches = np.concatenate([warmup.stations, requests.stations]) if plan.homes is None else plan.homes[items]
    hits = _hits(problem, plan.policy, caches, items)[len(warmup) :]
    caches = caches[len(warmup) :]
    origin = np.int32(len(problem.stations))
    rows, sizes = np.arange(len(requests)), problem.sizes.astype(np.float64)[requests.items]
    sources = np.where(hits, caches, origin)
    if plan.homes is None:
        return Transfers(rows, sources, requests.stations, sizes)
    # A miss at a distant home takes two rows: origin to home, then home to station.
    relayed = ~hits & (caches != requests.stations)
    rows = np.repeat(rows, 1 + relayed)
    sources, targets, homes = sources[rows], requests.stations[rows], caches[relayed]
    inbound = np.flatnonzero(relayed) + np.arange(len(homes))
    targets[inbound] = sources[inbound + 1] = homes
    return Transfers(rows, sources, targets, sizes[rows])


def _hits(problem: Problem, policy: str, caches: Indices, items: Indices) -> NDArray[np.bool_]:
    """Caches do not affect each other, so each runs alone, with its tables in the processor's cache."""
    if len(problem.stations) == 1:
        return cache_hits(policy, items, problem.sizes, int(problem.capacities[0]))
    hits = np.empty(len(items), np.bool_)
    for capacity, positions in zip(
        problem.capacities, _by_station(caches, len(problem.stations)), strict=True
    ):
        hits[positions] = cache_hits(policy, items[positions], problem.sizes, int(capacity))
    return hits
