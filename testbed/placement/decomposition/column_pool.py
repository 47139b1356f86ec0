"""The column pool. A column is one way to store one item: a part for each cache, with its cost."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.item_subproblems import LagrangianSolution
from testbed.placement.decomposition.neighbour_columns import neighbour_moves
from testbed.placement.objective import Objective

COLUMNS_PER_ITEM, LEAST_COLUMNS = 8, 20_000  # the pool may grow to the larger of these


@dataclass(frozen=True, eq=False)
class ColumnPool:
    """Columns, sorted by item. To stay sparse, each is kept as a change to its item's row of `base`."""

    base: Floats  # N x K: the latest solution of the subproblems
    base_costs: Floats  # N
    items: Ints  # of each column
    changes: sparse.csr_matrix  # columns x K, in parts
    extra_costs: Floats  # over the item's base cost
    in_use: NDArray[np.bool_]  # by the master's last solution; these are never dropped
    labels: Ints | None = None  # for a caller whose columns say more than `changes` does

    def take(self, which: Ints) -> ColumnPool:
        taken = (self.items[which], self.changes[which], self.extra_costs[which], self.in_use[which])
        return ColumnPool(
            self.base, self.base_costs, *taken, None if self.labels is None else self.labels[which]
        )

    def mixed(self, weights: Floats) -> Floats:
        """N x K: the parts stored when each column has its weight. An item's weights add up to 1."""
        shape = (len(self.base), len(self.items))
        mixing = sparse.csr_matrix((weights, (self.items, np.arange(len(self.items)))), shape=shape)
        parts = (mixing @ self.changes).toarray()
        parts += self.base
        return parts


def group_starts(items: Ints) -> Ints:
    """Where each run of equal items starts."""
    return np.flatnonzero(np.diff(items, prepend=-1))


def with_new_columns(
    old: ColumnPool | None,
    objective: Objective,
    relaxed: LagrangianSolution,
    price_radius: Floats,
    random: np.random.Generator,
) -> ColumnPool:
    """The pool with `relaxed` as its new base. It gains those columns and their neighbours."""
    base, base_costs = relaxed.parts, objective.item_costs(relaxed.parts)
    stations = base.shape[1]
    moves, deltas = neighbour_moves(objective, relaxed, price_radius, random)
    items, slots = np.nonzero((moves[:, :, 0] >= 0) | (moves[:, :, 1] >= 0))
    pairs = moves[items, slots]
    rows, ends = np.nonzero(pairs >= 0)
    moved = sparse.csr_matrix((2.0 * ends - 1, (rows, pairs[rows, ends])), shape=(len(items), stations))
    return rebased(old, base, base_costs, [(items, moved, deltas[items, slots])], random)


def rebased(
    old: ColumnPool | None,
    base: Floats,
    base_costs: Floats,
    new: list[tuple[Ints, sparse.csr_matrix, Floats]],
    random: np.random.Generator,
    labels: Ints | None = None,
) -> ColumnPool:
    """The pool with a new base, and `new` columns as their items, changes and extra costs.

    `labels` are those of the base's columns, and then of the new ones.
    """
    count, stations = base.shape
    groups = [(np.arange(count), sparse.csr_matrix((count, stations)), np.zeros(count)), *new]
    if old is not None:
        shift, saved = sparse.csr_matrix(old.base - base)[old.items], (old.base_costs - base_costs)[old.items]
        groups.append((old.items, old.changes + shift, old.extra_costs + saved))
        if labels is not None and old.labels is not None:
            labels = np.concatenate([labels, old.labels])
    owners = np.concatenate([group[0] for group in groups])
    extra_costs = np.concatenate([group[2] for group in groups])
    changes = sparse.vstack([group[1] for group in groups], format="csr")

    # Drop duplicates. A random projection serves as a hash of a column.
    projection = changes @ random.random(stations)
    hashes = np.rint(projection * 2**30).astype(np.int64) % 2**36
    _, distinct, same = np.unique(owners * 2**36 + hashes, return_index=True, return_inverse=True)
    in_use = np.zeros(len(distinct), bool)
    if old is not None:
        in_use[same[len(same) - len(old.items) :][old.in_use]] = True
    labels = None if labels is None else labels[distinct]
    return ColumnPool(
        base, base_costs, owners[distinct], changes[distinct], extra_costs[distinct], in_use, labels
    )


def pruned(pool: ColumnPool, sizes: Ints, middle: Floats, half_width: Floats) -> tuple[ColumnPool, Ints]:
    """Cut the pool to size, and list the columns that the master needs for the box `middle` +- `half_width`.

    A column's score is its reduced cost over the most that prices in the box can change it. Only a score
    below 1 can be optimal in the box. An item with just one such column is left out of the master.
    """
    reduced_costs = pool.extra_costs / sizes[pool.items] + pool.changes @ middle
    price_range = abs(pool.changes) @ half_width
    scores = np.divide(
        reduced_costs, price_range, out=np.full(len(price_range), -np.inf), where=price_range > 0
    )
    most = max(LEAST_COLUMNS, COLUMNS_PER_ITEM * len(sizes))
    kept = scores <= (np.partition(scores, most)[most] if len(scores) > most else np.inf)
    if len(scores) > LEAST_COLUMNS:
        kept &= scores < 5
    kept |= pool.in_use
    useful = kept & (scores < 1)
    useful &= np.bincount(pool.items[useful], minlength=len(sizes))[pool.items] > 1
    return pool.take(np.flatnonzero(kept)), np.flatnonzero(useful[kept])
