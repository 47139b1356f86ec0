"""From the interior point's mix, in which every tie is shared out, to one with at most K split items."""

from __future__ import annotations

import highspy
import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.column_generation import Round
from testbed.placement.decomposition.columns import first_of_each
from testbed.placement.decomposition.master import Master
from testbed.placement.exact import highs
from testbed.placement.search import Search

BATCH = 400  # items in one small linear program
OVERFLOW_COST = 1e3  # where the master pays 1: this mix should fit


def vertex_parts(search: Search, latest: Round) -> Floats:
    """N x K. Settled items keep their heaviest column; the others go to the simplex method in batches."""
    master, weights, objective = latest.master, latest.weights.copy(), search.objective
    if not len(weights):
        return latest.columns.base.copy()
    starts = first_of_each(master.items)
    group = np.searchsorted(master.items[starts], master.items)
    top = np.flatnonzero(weights == np.maximum.reduceat(weights, starts)[group])
    heaviest = top[first_of_each(group[top])]
    doubtful = weights[heaviest] < 0.99
    # A sliver of a large item can be all that a small cache holds.
    changes = latest.columns.changes
    shares = abs(changes - changes[heaviest[group]]) @ (1 / np.maximum(objective.capacities, 1))
    slivers = np.bincount(group, weights * shares * objective.sizes[master.items])
    doubtful[np.argsort(-slivers)[: 5 * len(master.room)]] = True
    weights[~doubtful[group]] = 0
    weights[heaviest[~doubtful]] = 1

    queue, active = np.flatnonzero(doubtful), np.zeros(len(starts), bool)
    for start in range(0, len(queue), BATCH):
        search.check()
        active[queue[start : start + BATCH]] = True
        _settle(master, weights, np.flatnonzero(active[group]))
        active &= np.add.reduceat(weights > 0, starts) > 1
    parts = latest.columns.mixed(weights)
    parts[parts < 1e-14] = 0
    parts[parts > 1 - 1e-14] = 1
    return parts


def _settle(master: Master, weights: Floats, columns: Ints) -> None:
    """Replace the weights of `columns` by a best vertex, given the other columns' weights."""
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
