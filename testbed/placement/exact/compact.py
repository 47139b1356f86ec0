"""The integer program without X, over any subset of the (item, cache) pairs.

A station's cost for an item rises in steps with the distance to the nearest copy. It pays a step when no
cache within that distance holds the item: miss + (copies in that ball) >= 1. Stations that see the same ball
share its row. The relaxation is as tight as the paper's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.objective import Held, Objective


@dataclass(frozen=True, eq=False)
class Compact:
    """Minimise offset + copy_costs . copy + miss_costs . miss, with miss + balls @ copy >= 1."""

    items: Ints  # of each copy variable
    caches: Ints
    copy_costs: Floats
    miss_costs: Floats
    balls: sparse.csr_matrix  # misses x copies
    offset: float
    room: Ints  # K: the bytes that the fixed copies leave


def compact_model(objective: Objective, free: Held, fixed: Held, dearest: float = np.inf) -> Compact:
    """`free` pairs are variables and `fixed` ones are stored. No step costs more than `dearest`."""
    items, caches = np.nonzero(free)
    first_variable = np.searchsorted(items, np.arange(len(free)))
    copy_costs, miss_costs, entries = np.zeros(len(items)), [np.zeros(0)], [np.zeros((2, 0), np.int64)]
    # With every free copy present, no step is paid.
    offset, rows = objective.cost(free | fixed), 0
    alike: dict[bytes, list[int]] = {}
    for item in np.unique(items).tolist():
        alike.setdefault(free[item].tobytes() + fixed[item].tobytes(), []).append(item)
    for group in alike.values():
        demand = objective.demand[group]
        balls, steps = balls_of(objective, free[group[0]], fixed[group[0]], demand.max(axis=0) > 0)
        weights = np.minimum(demand @ steps, dearest)
        single = balls.sum(axis=1) == 1
        own = first_variable[group][:, None] + np.nonzero(balls[single])[1]
        copy_costs[own] -= weights[:, single]
        offset += float(weights[:, single].sum())
        members, chosen = np.nonzero((weights > 0) & ~single)
        row, place = np.nonzero(balls[chosen])
        entries.append(np.stack([rows + row, first_variable[group][members[row]] + place]))
        miss_costs.append(weights[members, chosen])
        rows += len(members)
    row, column = np.concatenate(entries, axis=1)
    matrix = sparse.csr_matrix((np.ones(len(row)), (row, column)), shape=(rows, len(items)))
    room = objective.capacities - np.einsum("j,jk->k", objective.sizes, fixed)
    return Compact(items, caches, copy_costs, np.concatenate(miss_costs), matrix, offset, room)


def balls_of(objective: Objective, free: Held, fixed: Held, asking: Held) -> tuple[Held, sparse.csr_matrix]:
    """For one item's rows: its distinct balls (balls x free caches), and each station's step on each."""
    ceiling = np.minimum(objective.origin, objective.costs[:, fixed].min(axis=1, initial=np.inf))
    costs = np.minimum(objective.costs[:, free], ceiling[:, None])
    levels = np.sort(costs, axis=1)
    steps = np.diff(levels, axis=1, append=ceiling[:, None]) * asking[:, None]
    station, level = np.nonzero(steps)
    balls, which = np.unique(costs[station] <= levels[station, level, None], axis=0, return_inverse=True)
    shape = (len(costs), len(balls))
    return balls, sparse.csr_matrix((steps[station, level], (station, which.ravel())), shape=shape)
