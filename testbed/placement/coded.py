"""`coded`: the linear program, in which a cache may hold any part of an item."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.placement.objective import Objective
from testbed.placement.prices import price_rounds
from testbed.placement.pricing import Pricer
from testbed.placement.search import Incumbent, Search
from testbed.placement.vertex import vertex_parts

DEFAULT_GAP = 1e-4
OPTIMAL_GAP = 1e-6


def solve_coded(search: Search) -> None:
    search.aim_at_gap(DEFAULT_GAP)
    objective = search.objective
    search.exact = OPTIMAL_GAP
    vertex = search.best
    for latest in price_rounds(search, Pricer(objective, False, search.check)):
        if latest.doubt <= max(search.allowed, OPTIMAL_GAP * search.bound) or search.done:
            parts = _fitted(objective, vertex_parts(search, latest))
            vertex = min(vertex, Incumbent(parts, search.offer(parts)), key=lambda found: found.cost)
        if vertex.cost - search.bound <= search.allowed:
            break
        # An interior mix splits many items: it is only kept in case the search ends early.
        search.offer(_fitted(objective, np.clip(latest.columns.mixed(latest.weights), 0, 1)))
    if vertex.cost - search.bound <= max(search.allowed, OPTIMAL_GAP * search.bound):
        search.best = vertex


def _fitted(objective: Objective, parts: Floats) -> Floats:
    """`parts`, with every cache cut down to its capacity in exact arithmetic."""
    for cache, capacity in enumerate(objective.capacities.tolist()):
        items = np.flatnonzero(parts[:, cache])
        parts[items, cache] = _trimmed(parts[items, cache], objective.sizes[items], capacity)
    return parts


def _trimmed(parts: Floats, sizes: Ints, capacity: int) -> Floats:
    partial = parts < 1
    room = capacity - int(sizes[~partial].sum())
    if room < 0:
        partial[:], room = True, capacity
    used = float((parts * sizes)[partial].sum())
    if used <= room * (1 - 1e-13):
        return parts
    if used <= room and np.count_nonzero(partial) < 100:
        pairs = zip(parts[partial].tolist(), sizes[partial].tolist(), strict=True)
        if sum(Fraction(part) * size for part, size in pairs) <= room:
            return parts
    parts[partial] *= room / used * (1 - 1e-13)
    return parts
