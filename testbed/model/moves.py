"""What it takes to get from one placement to the next. Placements here count chunks, `whole` to an item."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Floats, Indices, Ints


@dataclass(frozen=True, eq=False)
class Change:
    """The cells of a placement that change just before request number `at`, as parallel arrays."""

    at: int
    caches: Indices
    items: Indices
    counts: Indices  # the chunks that the cell then holds
    sources: Indices  # where its new chunks come from; the origin is K
    fetched: Floats  # bytes; 0 where the cell shrinks
    collaborative: bool = True  # whether a miss may go to a peer from now on


def nearest_first(hops: Floats) -> Ints:
    """K x (K + 1): each cache's sources by their hops. Among equals the lowest number comes first."""
    return np.argsort(hops, axis=1, kind="stable")


def first_holders(order: Ints, holds: NDArray[np.bool_]) -> Ints:
    """K x N: the first source in each cache's `order` that `holds` each item. The origin holds them all."""
    sources = np.vstack([holds, np.ones(holds.shape[1], bool)])
    return np.array([row[sources[row].argmax(axis=0)] for row in order])


def chunks_to_fetch(old: Ints, new: Ints, whole: int) -> Ints:
    """A share grows by the chunks that it lacks. A whole copy is plain bytes, so chunks are no part of it."""
    return np.where(new <= old, 0, np.where(new == whole, whole, new - old))


def change_between(
    at: int, old: Ints, new: Ints, whole: int, sizes: Ints, order: Ints, collaborative: bool = True
) -> Change:
    """Each new copy or chunk comes from the nearest source that had the item whole before the change.

    A holder of chunks cannot supply it, because every cache's chunks must differ from every other's.
    """
    caches, items = (each.astype(np.int32) for each in np.nonzero(old != new))
    changed, columns = np.unique(items, return_inverse=True)
    sources = first_holders(order, old[:, changed] == whole)[caches, columns]
    counts = new[caches, items]
    fetched = chunks_to_fetch(old[caches, items], counts, whole) * sizes[items].astype(np.float64) / whole
    return Change(
        at, caches, items, counts.astype(np.int32), sources.astype(np.int32), fetched, collaborative
    )
