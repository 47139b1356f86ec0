"""Who serves each request, given a placement: a station takes from its cheapest sources first.

This is the paper's routing X, which follows from its placement W, so it is never stored.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from testbed.model.arrays import Floats, Indices, Ints
from testbed.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Shares:
    """The part of each item that one station takes from each source, as parallel arrays.

    An item's entries are in order of cost, but need not be adjacent.
    """

    items: Indices
    sources: Indices
    parts: Floats


def station_shares(
    problem: Problem, stored: Floats, station: int, whole: float = 1.0, *, collaborative: bool = True
) -> Shares:
    """Where `station` takes each item from. For exact sums, give `stored` in chunks and `whole` chunks.

    Without collaboration, what its own cache lacks comes from the origin.
    """
    origin = len(problem.stations)
    wanted: Ints = np.arange(len(problem.sizes))
    missing = np.full(len(wanted), float(whole))
    items, sources, parts = [], [], []
    for source in problem.sources_of(station) if collaborative else (station, origin):
        taken = missing if source == origin else np.minimum(missing, stored[source, wanted])
        used = taken > 0
        items.append(wanted[used])
        sources.append(np.full(len(items[-1]), source))
        parts.append(taken[used])
        missing = missing - taken
        wanted, missing = wanted[missing > 0], missing[missing > 0]
        if not len(wanted):
            break
    return Shares(
        np.concatenate(items).astype(np.int32),
        np.concatenate(sources).astype(np.int32),
        np.concatenate(parts),
    )
