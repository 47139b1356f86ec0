"""The ways of storing each item that the prices have made worth a look."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.item_subproblems import Choices
from testbed.placement.kernels import kernel
from testbed.placement.objective import Objective

MOVES = 6  # neighbours for each item and round: a copy dropped, a copy added, and the rest moved
TASTE = 0.5  # how far, as a share of their reach, the prices that one item's neighbours face are shaken


@dataclass(frozen=True, eq=False)
class Columns:
    """Each column is a change to one item's row of `base`. They are sorted by item."""

    base: Floats  # N x K
    base_costs: Floats  # N
    items: Ints
    changes: sparse.csr_matrix  # columns x K, in parts
    extra_costs: Floats
    in_use: NDArray[np.bool_]  # by the last mix; these are never dropped

    def take(self, which: Ints) -> Columns:
        taken = (self.items[which], self.changes[which], self.extra_costs[which], self.in_use[which])
        return Columns(self.base, self.base_costs, *taken)

    def mixed(self, weights: Floats) -> Floats:
        """N x K: the parts stored when each column has its weight. An item's weights add up to 1."""
        shape = (len(self.base), len(self.items))
        mixing = sparse.csr_matrix((weights, (self.items, np.arange(len(self.items)))), shape=shape)
        parts = (mixing @ self.changes).toarray()
        parts += self.base
        return parts


def first_of_each(items: Ints) -> Ints:
    """Where each run of equal items starts."""
    return np.flatnonzero(np.diff(items, prepend=-1))


def extended(
    old: Columns | None, objective: Objective, choices: Choices, reach: Floats, random: np.random.Generator
) -> Columns:
    """`old` restated against `choices`, with those and the neighbours that prices within `reach` favour."""
    base, base_costs = choices.parts, objective.item_costs(choices.parts)
    count, stations = base.shape
    moves, deltas = np.full((count, MOVES, 2), -1), np.empty((count, MOVES))
    graph = (objective.costs, objective.costs_from, objective.origin, objective.capacities)

    # Items that all looked at the same few cheapest caches would tell the master nothing of the others.
    tastes = choices.prices + reach * random.uniform(-TASTE, TASTE, (min(count, 1009), stations))
    tasters = random.permutation(count) % len(tastes)

    def work(rows: slice) -> None:
        item = (objective.demand[rows], objective.sizes[rows], base[rows])
        _neighbours(*graph, *item, tastes[tasters[rows]], reach, moves[rows], deltas[rows])

    objective.each_slice(work, lightness=2)
    items, slots = np.nonzero((moves[:, :, 0] >= 0) | (moves[:, :, 1] >= 0))
    pairs = moves[items, slots]
    rows, ends = np.nonzero(pairs >= 0)
    moved = sparse.csr_matrix((2.0 * ends - 1, (rows, pairs[rows, ends])), shape=(len(items), stations))
    groups: list[tuple[Ints, sparse.csr_matrix, Floats]] = [
        (np.arange(count), sparse.csr_matrix((count, stations)), np.zeros(count)),
        (items, moved, deltas[items, slots]),
    ]
    if old is not None:
        shift, saved = sparse.csr_matrix(old.base - base)[old.items], (old.base_costs - base_costs)[old.items]
        groups.append((old.items, old.changes + shift, old.extra_costs + saved))
    owners = np.concatenate([group[0] for group in groups])
    extra_costs = np.concatenate([group[2] for group in groups])
    changes = sparse.vstack([group[1] for group in groups], format="csr")

    # A random projection tells an item's columns apart.
    projection = changes @ random.random(stations)
    marks = np.rint(projection * 2**30).astype(np.int64) % 2**36
    _, distinct, same = np.unique(owners * 2**36 + marks, return_index=True, return_inverse=True)
    in_use = np.zeros(len(distinct), bool)
    if old is not None:
        in_use[same[len(same) - len(old.items) :][old.in_use]] = True
    return Columns(base, base_costs, owners[distinct], changes[distinct], extra_costs[distinct], in_use)


@kernel
def _neighbours(
    costs: Floats,
    costs_from: Floats,
    origin: Floats,
    capacities: Ints,
    demand: Floats,
    sizes: Ints,
    parts: Floats,
    prices: Floats,
    reach: Floats,
    moves: Ints,
    deltas: Floats,
) -> None:
    """Each whole item's most promising (dropped, added) pairs of caches, and what they add to its cost."""
    stations = len(origin)
    best, second, scores = np.empty(stations), np.empty(stations), np.empty(MOVES)
    nearest, holders = np.empty(stations, np.int64), np.empty(stations, np.int64)
    gains, losses, regained = np.empty(stations), np.empty(stations), np.empty((stations, stations))
    for j in range(len(sizes)):
        count, whole = 0, True
        for i in range(stations):
            best[i], second[i], nearest[i], gains[i] = origin[i], origin[i], -1, 0.0
        for k in range(stations):
            if parts[j, k] > 0:
                whole = whole and parts[j, k] == 1
                holders[count], losses[count] = k, 0.0
                for i in range(stations):
                    regained[count, i] = 0.0
                    nearest[i] = count if costs_from[k, i] < best[i] else nearest[i]
                    second[i] = min(second[i], max(best[i], costs_from[k, i]))
                    best[i] = min(best[i], costs_from[k, i])
                count += 1
        if not whole:
            continue
        for i in range(stations):
            weight, paid, fallback, holder = demand[j, i], best[i], second[i], nearest[i]
            if weight > 0:
                for k in range(stations):
                    gains[k] += weight * max(paid - costs[i, k], 0.0)
                if holder >= 0:
                    losses[holder] += weight * (fallback - paid)
                    for k in range(stations):
                        regained[holder, k] += weight * max(fallback - max(paid, costs[i, k]), 0.0)
        for slot in range(MOVES):
            scores[slot] = 1.0
        for holder in range(-1, count):
            dropped = holders[holder] if holder >= 0 else -1
            for added in range(-1 if holder >= 0 else 0, stations):
                delta = rent = play = 0.0
                if holder >= 0:
                    delta, rent, play = losses[holder], -prices[j, dropped], reach[dropped]
                if added >= 0:
                    if parts[j, added] > 0 or capacities[added] < sizes[j]:
                        continue
                    delta -= gains[added] + (regained[holder, added] if holder >= 0 else 0.0)
                    rent, play = rent + prices[j, added], play + reach[added]
                regret = delta + rent * sizes[j]
                if regret >= play * sizes[j]:
                    continue
                worst = 0 if added < 0 else 1 if holder < 0 else 2
                if worst == 2 or not count:
                    for slot in range(worst + 1, MOVES):
                        worst = slot if scores[slot] > scores[worst] else worst
                if regret < scores[worst] * play * sizes[j]:
                    scores[worst], deltas[j, worst] = regret / (play * sizes[j]), delta
                    moves[j, worst, 0], moves[j, worst, 1] = dropped, added
