"""Places the chunks of a few items afresh, by an integer program. Rounding uses it when chunks are coarse."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from testbed.model.arrays import Ints
from testbed.model.problem import Problem
from testbed.placement.exact import highs
from testbed.placement.exact.radius_model import radius_model
from testbed.placement.objective import Objective

# These limit the work and not the time, so a slow machine gives the same answer as a fast one.
NODES = 50
NONZEROS = 50_000


def repack(problem: Problem, items: Ints, counts: Ints, rooms: list[int], chunks: int) -> Ints:
    """K x len(items): chunk counts no worse than `counts`, within `rooms` (in 1 / chunks of a byte).

    The solver works in floats, so the caller must check the rooms again.
    """
    sizes = problem.sizes[items]
    objective = Objective.of(replace(problem, rates=problem.rates[:, items], sizes=sizes))
    free = np.ones(counts.T.shape, dtype=bool)
    model = radius_model(objective, free, ~free)
    if model.balls.nnz > NONZEROS:
        return counts
    misses, copies = model.balls.shape
    unit = float(sizes.max())
    weights = sparse.csr_matrix((sizes[model.items] / unit, (model.caches, np.arange(copies))))
    costs = np.r_[model.copy_costs, model.miss_costs]
    solver = highs.load(
        costs / (np.abs(costs).max() or 1),
        sparse.vstack(
            [
                sparse.hstack([model.balls, sparse.identity(misses)]),
                sparse.hstack([weights, sparse.csr_matrix((len(rooms), misses))]),
            ]
        ),
        rows=(
            np.r_[np.full(misses, float(chunks)), np.zeros(len(rooms))],
            np.r_[np.full(misses, np.inf), np.array(rooms, dtype=np.float64) / unit],
        ),
        columns=(np.zeros(len(costs)), np.full(len(costs), float(chunks))),
        integers=copies,
    )
    start = counts[model.caches, model.items].astype(np.float64)
    solution = solver.getSolution()
    solution.col_value = np.r_[start, np.maximum(chunks - model.balls @ start, 0)].tolist()
    solver.setSolution(solution)
    solver.setOptionValue("mip_max_nodes", NODES)
    highs.run(solver)
    solution = solver.getSolution()
    repacked = counts.copy()
    if solution.value_valid:
        repacked[model.caches, model.items] = np.rint(solution.col_value[:copies])
    return repacked
