"""`coded`: the linear program, in which a cache may hold any part of an item."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from testbed.model.arrays import Floats
from testbed.placement.decomposition.column_generation import NOISE, Round, price_rounds
from testbed.placement.decomposition.item_subproblems import Pricer
from testbed.placement.decomposition.vertex import vertex_parts
from testbed.placement.objective import Objective
from testbed.placement.search import Incumbent, Search

DEFAULT_GAP = 1e-4
OPTIMAL_GAP = 1e-6


def solve_coded(search: Search) -> None:
    search.aim_at_gap(DEFAULT_GAP)
    objective = search.objective
    search.exact = OPTIMAL_GAP
    vertex = search.best
    for latest in price_rounds(search, Pricer(objective, False, search.check)):
        if latest.doubt <= max(search.allowed, OPTIMAL_GAP * search.bound, NOISE * objective.empty_cost):
            vertex = _better(search, vertex, latest)
        if vertex.cost - search.bound <= search.allowed:
            break
        # An interior mix splits many items: it is only kept in case the search ends early.
        search.offer(_scaled_down(objective, latest.columns.mixed(latest.weights)))
    else:
        vertex = _better(search, vertex, latest)
        # The simplex method cannot see slivers of a billionth of an item, but the interior mix has them.
        search.offer(_fitted(objective, np.maximum(latest.columns.mixed(latest.weights), 0)))
    if vertex.cost - search.bound <= max(search.allowed, OPTIMAL_GAP * search.bound):
        search.best = vertex


def _better(search: Search, vertex: Incumbent, latest: Round) -> Incumbent:
    parts = _fitted(search.objective, vertex_parts(search, latest))
    return min(vertex, Incumbent(parts, search.offer(parts)), key=lambda found: found.cost)


def _scaled_down(objective: Objective, parts: Floats) -> Floats:
    """Quick and wasteful: an overfull cache keeps the same share of everything."""
    np.clip(parts, 0, 1, out=parts)
    loads = np.einsum("j,jk->k", objective.sizes, parts) * (1 + 1e-9)
    return parts * np.divide(
        objective.capacities, loads, out=np.ones(len(loads)), where=loads > objective.capacities
    )


def _fitted(objective: Objective, parts: Floats) -> Floats:
    """`parts`, with every cache cut down to its capacity in exact arithmetic."""
    parts[parts > 1 - 1e-12] = 1
    for cache, capacity in enumerate(objective.capacities.tolist()):
        column, sizes = parts[:, cache], objective.sizes
        partial = np.flatnonzero((column > 0) & (column < 1))
        pairs = zip(column[partial].tolist(), sizes[partial].tolist(), strict=True)
        excess = int(sizes[column == 1].sum()) - capacity + sum(Fraction(part) * size for part, size in pairs)
        for item in _cheapest_first(objective, parts, cache, float(excess)) if excess > 0 else []:
            size, held = int(sizes[item]), Fraction(column[item])
            kept = max(held - Fraction(excess) / size, Fraction(0))
            column[item] = float(kept) if float(kept) <= kept else math.nextafter(float(kept), 0)
            excess -= (held - Fraction(column[item])) * size
            if excess <= 0:
                break
    return parts


def _cheapest_first(objective: Objective, parts: Floats, cache: int, excess: float) -> list[int]:
    """The cache's items, by what a byte of them saves. Among equals, those already split come first."""
    items = np.flatnonzero(parts[:, cache])
    rows, sizes = parts[items], objective.sizes[items]
    among = replace(objective, demand=objective.demand[items], sizes=sizes)
    before, whole = among.item_costs(rows), rows[:, cache] == 1
    cut = np.minimum(rows[:, cache], np.maximum(excess / sizes, 1e-6))
    rows[:, cache] -= cut
    losses = (among.item_costs(rows) - before) / (cut * sizes) * excess
    return items[np.argsort(losses + whole * 1e-12 * before.sum(), kind="stable")].tolist()
