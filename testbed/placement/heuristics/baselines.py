"""`none`, `local` and `greedy`: the placements that collaboration is measured against."""

from __future__ import annotations

import heapq

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.column_generation import price_rounds
from testbed.placement.decomposition.item_subproblems import Pricer
from testbed.placement.heuristics.knapsack import pack
from testbed.placement.kernels import inner, kernel
from testbed.placement.objective import Held
from testbed.placement.search import EXACT, Incumbent, Search

LOCAL_STATES = 500_000  # only large sizes with equal rates, a subset-sum problem, come near this
BOUND_DOUBT = 1e-3  # how closely the bound beside a greedy placement is worked out


def solve_local(search: Search) -> None:
    """An exact knapsack a station. The bound is on placements whose misses go to the origin."""
    objective = search.objective
    search.aim_at_gap(0.0)
    search.collaborative = False
    held, prices = np.zeros(objective.demand.shape, bool), np.zeros(len(objective.origin))
    unserved, cost, bound = objective.demand.sum(axis=0) * objective.origin, 0.0, 0.0
    for station, room in enumerate(objective.capacities.tolist()):
        profits = objective.demand[:, station] * objective.origin[station]
        rough = pack(profits, objective.sizes, room, slack=np.inf)
        slack = 0.01 * EXACT * max(profits.sum() - rough.profit - rough.shortfall, 0)
        packing = pack(
            profits, objective.sizes, room, slack=slack, states=LOCAL_STATES, deadline=search.deadline
        )
        held[packing.chosen, station], prices[station] = True, packing.price
        missed = float(profits[~held[:, station]].sum())
        cost, bound = cost + missed, bound + max(missed - packing.shortfall, 0)
        search.best = Incumbent(held, cost + float(unserved[station + 1 :].sum()))
        search.prove(bound, prices)


def solve_greedy(search: Search) -> None:
    """FemtoCaching's greedy, then prices for a bound that says how good it was."""
    objective = search.objective
    search.has_goal = False
    held = np.zeros(objective.demand.shape, bool)
    room = objective.capacities.copy()
    _greedy(objective.demand, objective.costs, objective.origin, objective.sizes, room, held)
    search.offer(held)
    for latest in price_rounds(search, Pricer(objective, True, search.check)):
        if search.done or latest.doubt <= max(BOUND_DOUBT * search.bound, 0.05 * search.gap):
            return


@inner
def _best_cache(demand: Floats, costs: Floats, paid: Floats, size: int, room: Ints) -> tuple[float, int]:
    gains = np.zeros(len(room))
    for i in range(len(room)):
        weight, price = demand[i], paid[i]
        if weight > 0:
            for k in range(len(room)):
                gains[k] += weight * max(price - costs[i, k], 0.0)
    best, cache = 0.0, -1
    for k in range(len(room)):
        if gains[k] > best and size <= room[k]:
            best, cache = gains[k], k
    return best / size, cache


@kernel
def _greedy(demand: Floats, costs: Floats, origin: Floats, sizes: Ints, room: Ints, held: Held) -> None:
    """Add the copy that saves most a byte, until none fits. An entry goes stale only if its cache fills."""
    paid = np.empty(demand.shape)
    for j in range(len(sizes)):
        for i in range(len(room)):
            paid[j, i] = origin[i]
    queue = [(-np.inf, j, -1) for j in range(len(sizes))]
    while queue:
        _, j, cache = heapq.heappop(queue)
        if cache >= 0 and sizes[j] <= room[cache]:
            held[j, cache] = True
            room[cache] -= sizes[j]
            for i in range(len(room)):
                paid[j, i] = min(paid[j, i], costs[i, cache])
        density, cache = _best_cache(demand[j], costs, paid[j], sizes[j], room)
        if cache >= 0:
            heapq.heappush(queue, (-density, j, cache))
