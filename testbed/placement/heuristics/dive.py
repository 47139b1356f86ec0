"""Packs the caches one by one, trading copies with those not yet packed at the caches' prices.

A plain refill can only exchange a copy for one that nobody holds. Here it may also take a copy from a later
cache or pass one on, which is what fills caches exactly when every item is stored about once.
"""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.placement.heuristics.knapsack import pack
from testbed.placement.heuristics.refill import STATES, sweep
from testbed.placement.kernels import kernel
from testbed.placement.objective import Held
from testbed.placement.search import Search

PATIENCE = 20  # dives in a row that gain little


def dive_repeatedly(search: Search, start: Held, prices: Floats) -> None:
    """Dive in random orders, from `start` and from the best placement in turn, while that pays."""
    random, idle, number = np.random.default_rng(0), 0, 0
    while not search.done and idle < PATIENCE:
        before, held = search.best.cost, search.best.parts > 0 if number % 3 else start.copy()
        _dive(search, held, prices, random.permutation(len(prices)))
        sweep(search, held, 3)
        idle, number = 0 if before - search.best.cost > 0.02 * search.gap else idle + 1, number + 1


def _dive(search: Search, held: Held, prices: Floats, order: Ints) -> None:
    objective, trading = search.objective, prices.copy()
    graph = (objective.costs, objective.costs_from, objective.origin, objective.capacities)
    gains, trades = np.empty(len(held)), np.empty((len(held), 2), np.int64)
    for cache in order.tolist():
        search.check()
        trading[cache] = -1
        _trades(*graph, objective.demand, objective.sizes, held, trading, cache, gains, trades)
        slack = 0.05 * search.allowed / len(order)
        chosen = pack(
            gains, objective.sizes, int(objective.capacities[cache]), slack=slack, states=STATES
        ).chosen
        held[:, cache] = False
        held[chosen, cache] = True
        taken, passed_on = (
            chosen[trades[chosen, 0] >= 0],
            np.flatnonzero(~held[:, cache] & (trades[:, 1] >= 0)),
        )
        held[taken, trades[taken, 0]] = False
        held[passed_on, trades[passed_on, 1]] = True


@kernel
def _trades(
    costs: Floats,
    costs_from: Floats,
    origin: Floats,
    capacities: Ints,
    demand: Floats,
    sizes: Ints,
    held: Held,
    prices: Floats,
    cache: int,
    gains: Floats,
    trades: Ints,
) -> None:
    """What a copy at `cache` gains, the cache that then drops its own, and the one that would else take it.

    Caches with a negative price do not trade. -1 in `trades` is no cache.
    """
    stations = len(origin)
    best, second, amounts = np.empty(stations), np.empty(stations), np.empty(stations)
    nearest, own = np.empty(stations, np.int64), costs_from[cache]
    for j in range(len(sizes)):
        for i in range(stations):
            best[i], second[i], nearest[i], amounts[i] = origin[i], origin[i], cache, 0.0
        for k in range(stations):
            if held[j, k] and k != cache:
                for i in range(stations):
                    nearest[i] = k if costs_from[k, i] < best[i] else nearest[i]
                    second[i] = min(second[i], max(best[i], costs_from[k, i]))
                    best[i] = min(best[i], costs_from[k, i])
        saved = 0.0
        for i in range(stations):
            saved += demand[j, i] * max(best[i] - own[i], 0.0)
            amounts[nearest[i]] += demand[j, i] * (min(second[i], own[i]) - min(best[i], own[i]))
        refund = elsewhere = 0.0
        trades[j, 0] = trades[j, 1] = -1
        for k in range(stations):
            if held[j, k] and prices[k] * sizes[j] - amounts[k] > refund:
                refund, trades[j, 0] = prices[k] * sizes[j] - amounts[k], k
            amounts[k] = -prices[k] * sizes[j]
        if held[j, cache]:
            for i in range(stations):
                weight, paid = demand[j, i], best[i]
                for k in range(stations):
                    amounts[k] += weight * max(paid - costs[i, k], 0.0)
            for k in range(stations):
                if prices[k] >= 0 and sizes[j] <= capacities[k] and amounts[k] > elsewhere:
                    elsewhere, trades[j, 1] = amounts[k], k
        gains[j] = saved + refund - elsewhere
