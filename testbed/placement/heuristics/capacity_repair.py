"""Makes a fractional placement feasible. The master's solution may overfill a cache a little."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from testbed.model.arrays import Floats
from testbed.placement.objective import Objective


def scaled_to_capacity(objective: Objective, parts: Floats) -> Floats:
    """Shrink all the parts in an overfull cache by one factor. This is quick, but wasteful."""
    np.clip(parts, 0, 1, out=parts)
    loads = np.einsum("j,jk->k", objective.sizes, parts) * (1 + 1e-9)
    return parts * np.divide(
        objective.capacities, loads, out=np.ones(len(loads)), where=loads > objective.capacities
    )


def trimmed_to_capacity(objective: Objective, parts: Floats) -> Floats:
    """Cut the least useful bytes from each overfull cache, in place and in exact arithmetic."""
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
    among = objective.of_items(items)
    before, whole = among.item_costs(rows), rows[:, cache] == 1
    cut = np.minimum(rows[:, cache], np.maximum(excess / sizes, 1e-6))
    rows[:, cache] -= cut
    losses = (among.item_costs(rows) - before) / (cut * sizes) * excess
    return items[np.argsort(losses + whole * 1e-12 * before.sum(), kind="stable")].tolist()
