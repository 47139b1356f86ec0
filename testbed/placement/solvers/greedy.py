"""`greedy`: FemtoCaching's rule, which always adds the copy that saves most for each byte."""

from __future__ import annotations

import heapq

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.column_generation import generate_columns
from testbed.placement.decomposition.initial_prices import initial_box
from testbed.placement.decomposition.item_subproblems import ItemSubproblems
from testbed.placement.kernels import inner, kernel
from testbed.placement.objective import Held
from testbed.placement.search import Search

BOUND_TOLERANCE = 1e-3  # how closely the bound beside a greedy placement is worked out


def solve_greedy(search: Search) -> None:
    """Place greedily. Column generation then gives a bound, which says how good the placement is."""
    objective = search.objective
    search.promises_gap = False
    held = np.zeros(objective.demand.shape, bool)
    room = objective.capacities.copy()
    fees = objective.fees_of(slice(None))
    _greedy(objective.demand, objective.costs, objective.origin, objective.sizes, fees, room, held)
    search.offer(held)
    if search.restart:
        return  # Nobody reads a single period's bound.
    subproblems = ItemSubproblems(objective, True, search.check_deadline)
    for iteration in generate_columns(search, subproblems, initial_box(search, subproblems)):
        if search.done or iteration.bound_gap <= max(BOUND_TOLERANCE * search.bound, 0.05 * search.gap):
            return


@inner
def _best_cache(
    demand: Floats, costs: Floats, paid: Floats, size: int, fees: Floats, room: Ints
) -> tuple[float, int]:
    """The saving for each byte of one item's best further copy, and its cache (-1 if none helps)."""
    gains = np.zeros(len(room))
    if len(fees):
        for k in range(len(room)):
            gains[k] = -fees[0, k]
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
def _greedy(
    demand: Floats, costs: Floats, origin: Floats, sizes: Ints, fees: Floats, room: Ints, held: Held
) -> None:
    """Lazy greedy: a heap holds each item's best next copy, which is renewed only when it is popped.

    Items do not change each other's savings, so an entry goes stale only if its cache has filled.
    """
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
        density, cache = _best_cache(demand[j], costs, paid[j], sizes[j], fees[j : j + 1], room)
        if cache >= 0:
            heapq.heappush(queue, (-density, j, cache))
