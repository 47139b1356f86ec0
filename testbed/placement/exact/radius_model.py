"""The radius (covering) formulation of the integer program, over any subset of the (item, cache) pairs.

It needs no routing variables. A station's cost for an item rises in steps with the distance to the nearest
copy. A "ball" is the set of caches within one such distance, and the station pays the next step if no cache
in the ball holds the item: miss + (copies in the ball) >= 1.

Stations with the same ball share its row, and a ball of one cache needs no row. The linear relaxation is as
tight as that of the paper's model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.objective import Held, Objective


@dataclass(frozen=True, eq=False)
class RadiusModel:
    """Minimise offset + copy_costs . copy + miss_costs . miss, with miss + balls @ copy >= 1."""

    items: Ints  # of each copy variable
    caches: Ints
    copy_costs: Floats
    miss_costs: Floats
    balls: sparse.csr_matrix  # misses x copies
    offset: float
    room: Ints  # K: the bytes that the fixed copies leave


def radius_model(objective: Objective, free: Held, fixed: Held, cost_cap: float = np.inf) -> RadiusModel:
    """The model in which `free` pairs are variables, `fixed` ones are stored, and the rest are not.

    No step costs more than `cost_cap`. A cap above the incumbent's cost keeps the coefficients in a range
    that solvers can handle, and changes no better placement.
    """
    items, caches = np.nonzero(free)
    first_variable = np.searchsorted(items, np.arange(len(free)))
    copy_costs, miss_costs, entries = np.zeros(len(items)), [np.zeros(0)], [np.zeros((2, 0), np.int64)]
    # With every free copy present, no step is paid.
    offset, rows = objective.cost(free | fixed), 0
    if objective.fees is not None:
        copy_costs += objective.fees[free]
        offset -= float(copy_costs.sum())
    # Items with the same free and fixed caches have the same balls.
    alike: dict[bytes, list[int]] = {}
    for item in np.unique(items).tolist():
        alike.setdefault(free[item].tobytes() + fixed[item].tobytes(), []).append(item)
    for group in alike.values():
        demand = objective.demand[group]
        balls, steps = balls_of(objective, free[group[0]], fixed[group[0]], demand.max(axis=0) > 0)
        weights = np.minimum(demand @ steps, cost_cap)
        # In a ball of one cache, miss = 1 - copy, so the step goes into that copy's cost.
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
    return RadiusModel(items, caches, copy_costs, np.concatenate(miss_costs), matrix, offset, room)


def balls_of(objective: Objective, free: Held, fixed: Held, asking: Held) -> tuple[Held, sparse.csr_matrix]:
    """One item's distinct balls (balls x free caches), and the step that each station pays on missing each.

    `free` and `fixed` mark the item's caches, and `asking` the stations that request it.
    """
    ceiling = np.minimum(objective.origin, objective.costs[:, fixed].min(axis=1, initial=np.inf))
    costs = np.minimum(objective.costs[:, free], ceiling[:, None])
    levels = np.sort(costs, axis=1)
    steps = np.diff(levels, axis=1, append=ceiling[:, None]) * asking[:, None]
    station, level = np.nonzero(steps)
    balls, which = np.unique(costs[station] <= levels[station, level, None], axis=0, return_inverse=True)
    shape = (len(costs), len(balls))
    return balls, sparse.csr_matrix((steps[station, level], (station, which.ravel())), shape=shape)
