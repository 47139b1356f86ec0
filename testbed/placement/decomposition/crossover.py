"""Crossover: from the master's interior solution to a basic one.

An interior-point method spreads an item's weight over all its tied columns, which splits many items. A basic
solution mixes columns for at most K items, so it is nearly a whole placement.
"""

from __future__ import annotations

from collections.abc import Callable

import highspy
import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.column_generation import Iteration
from testbed.placement.decomposition.column_pool import group_starts
from testbed.placement.decomposition.master import Master
from testbed.placement.exact import highs
from testbed.placement.search import Search

BATCH = 400  # items in one small linear program
OVERFLOW_COST = 1e3  # for overfilling a cache; far above the master's 1, since this solution should fit


def crossover(search: Search, iteration: Iteration) -> Floats:
    """The N x K parts of a basic solution."""
    objective = search.objective
    weights = basic_weights(iteration, objective.sizes, objective.capacities, search.check_deadline)
    parts = iteration.columns.mixed(weights)
    parts[parts < 1e-14] = 0
    parts[parts > 1 - 1e-14] = 1
    return parts


def basic_weights(
    iteration: Iteration, sizes: Ints, capacities: Ints | Floats, check_deadline: Callable[[], None]
) -> Floats:
    """The weight of each of the master's columns in a basic solution.

    An item with nearly all its weight on one column keeps that column. The others go to the simplex method in
    batches, and those that stay split join the next batch.
    """
    master, weights = iteration.master, iteration.weights.copy()
    if not len(weights):
        return weights
    starts = group_starts(master.items)
    group = np.searchsorted(master.items[starts], master.items)
    top = np.flatnonzero(weights == np.maximum.reduceat(weights, starts)[group])
    heaviest = top[group_starts(group[top])]
    undecided = weights[heaviest] < 0.99
    # A sliver of a large item can be all that a small cache holds, so the largest slivers stay undecided.
    changes = iteration.columns.changes
    shares = abs(changes - changes[heaviest[group]]) @ (1 / np.maximum(capacities, 1))
    slivers = np.bincount(group, weights * shares * sizes[master.items])
    undecided[np.argsort(-slivers)[: 5 * len(master.room)]] = True
    weights[~undecided[group]] = 0
    weights[heaviest[~undecided]] = 1

    queue, active = np.flatnonzero(undecided), np.zeros(len(starts), bool)
    for start in range(0, len(queue), BATCH):
        check_deadline()
        active[queue[start : start + BATCH]] = True
        _solve_batch(master, weights, np.flatnonzero(active[group]))
        active &= np.add.reduceat(weights > 0, starts) > 1
    return weights


def _solve_batch(master: Master, weights: Floats, columns: Ints) -> None:
    """Replace the weights of `columns` by an optimal basic solution, with the other weights fixed."""
    usage, stations = master.usage[columns], len(master.room)
    room = master.room - master.usage.T @ weights + usage.T @ weights[columns]
    group = np.unique(master.items[columns], return_inverse=True)[1]
    scales = abs(usage).max(axis=0).toarray().ravel()
    scales[scales == 0] = scales.max()
    one_each = sparse.csr_matrix((np.ones(len(group)), (group, np.arange(len(group)))))
    identity = sparse.identity(stations)
    matrix = sparse.bmat([[sparse.diags(1 / scales) @ usage.T, identity, -identity], [one_each, None, None]])
    costs = np.concatenate([master.costs[columns], scales, OVERFLOW_COST * scales]) * (1e3 / scales.max())
    right = np.concatenate([room / scales, np.ones(group[-1] + 1)])
    model = highs.load(costs, matrix, (right, right), (np.zeros(len(costs)), np.full(len(costs), np.inf)))
    model.setOptionValue("presolve", "off")
    model.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.run(model)
    if model.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        found = np.maximum(model.getSolution().col_value[: len(columns)], 0)
        weights[columns] = found / np.bincount(group, found)[group]
