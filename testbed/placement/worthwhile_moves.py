"""Carries out only those parts of a proposed placement that gain more than their moves cost.

It needs nothing of the scheme but its answer, so it serves users' functions too. With the other caches fixed,
one cache's choice between what it holds and what is proposed is a 0-1 knapsack.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.model.problem import Problem
from testbed.placement.heuristics.block_descent import HEURISTIC_STATES
from testbed.placement.heuristics.knapsack import solve_knapsack
from testbed.placement.objective import Objective

PASSES = 3
TIE = 1e-12  # of the cost of empty caches: enough to keep a copy that nothing else needs the room of


def worthwhile_part(
    problem: Problem, held: Ints, proposed: Ints, fees: Floats, whole: int, collaborative: bool
) -> Ints:
    """A mix of the cells of `held` and `proposed` that, with its moves, costs no more than either.

    All are K x N counts of chunks, `whole` to an item. `fees` are those of the cells that grow.
    """
    items = np.flatnonzero((held != proposed).any(axis=0))
    if not len(items):
        return held
    objective = Objective.of(replace(problem, rates=problem.rates[:, items], sizes=problem.sizes[items]))
    if not collaborative:
        own = np.eye(len(held), dtype=bool)
        objective = replace(objective, costs=np.where(own, 0.0, objective.origin[:, None]))
    old, new = held[:, items].T, proposed[:, items].T
    least, most, charges = np.minimum(old, new), np.maximum(old, new), fees[:, items].T * (new > old)
    floor = np.minimum(held, proposed)
    rooms = [
        capacity * whole - _weight(row, problem.sizes)
        for capacity, row in zip(problem.capacities.tolist(), floor, strict=True)
    ]
    tie = TIE * (objective.empty_cost or 1.0)

    def improve(counts: Ints, cache: int) -> bool:
        cells = np.flatnonzero(old[:, cache] != new[:, cache])
        among, parts = objective.of_items(cells), counts[cells] / whole
        low, high = least[cells, cache], most[cells, cache]
        parts[:, cache] = low / whole
        profits = among.item_costs(parts) - charges[cells, cache]
        parts[:, cache] = high / whole
        profits += np.where(high == old[cells, cache], tie, -tie) - among.item_costs(parts)
        room = min(rooms[cache], _weight(high - low, among.sizes))
        packing = solve_knapsack(profits, (high - low) * among.sizes, room, states=HEURISTIC_STATES)
        if packing.profit <= profits[counts[cells, cache] == high].sum() + tie / 2:
            return False
        counts[cells, cache] = low
        counts[cells[packing.chosen], cache] = high[packing.chosen]
        return True

    def descended(start: Ints) -> Ints:
        counts = start.copy()
        for _ in range(PASSES):
            if not sum(improve(counts, cache) for cache in np.flatnonzero((old != new).any(axis=0)).tolist()):
                break
        return counts

    # One cache at a time cannot find an exchange between two, so the proposal is a starting point too.
    best = min(
        descended(old),
        descended(new),
        key=lambda counts: objective.cost(counts / whole) + charges[counts > old].sum(),
    )
    chosen = held.copy()
    chosen[:, items] = best.T
    return chosen


def _weight(counts: Ints, sizes: Ints) -> int:
    """In Python's integers, since chunks times bytes can pass 64 bits."""
    held = np.flatnonzero(counts)
    return int(counts[held].astype(object) @ sizes[held].astype(object))
