"""The whole model, for other solvers to read."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from testbed.errors import CellcacheError, InputError
from testbed.model.problem import Problem
from testbed.model.settings import SolverSettings
from testbed.output import replacing
from testbed.placement.checks import check_problem
from testbed.placement.exact import highs
from testbed.placement.exact.radius_model import balls_of, radius_model
from testbed.placement.objective import Objective
from testbed.placement.routed.compact import compact_model, variables
from testbed.placement.routed.model import RoutedModel

MOST_COEFFICIENTS = 60_000_000


def full_model(problem: Problem, whole: bool) -> tuple[Any, list[str]]:
    """The radius model in HiGHS, and its columns' names. It minimises byte_hops, or minus the reward."""
    check_problem(problem)
    objective = Objective.of(problem)
    free, fixed = np.ones(objective.demand.shape, bool), np.zeros(objective.demand.shape, bool)
    _check_size(int(balls_of(objective, free[0], fixed[0], free[0])[0].sum()) * len(free))
    model = radius_model(objective, free, fixed)
    copies, misses, stations = len(model.items), len(model.miss_costs), len(model.room)
    offset = model.offset
    if problem.rewards is not None:
        offset -= float(np.diagonal(problem.rewards) @ problem.rates.sum(axis=1))
    # Solvers cope badly with coefficients of many digits; a power of two changes nothing else.
    unit = 2.0 ** max(0, int(objective.sizes.max()).bit_length() - 12)
    loads = sparse.csr_matrix((objective.sizes[model.items] / unit, (model.caches, np.arange(copies))))
    # Readers disagree on an objective's constant, so it is the cost of a column fixed at 1.
    constant = sparse.csr_matrix((stations, 1))
    matrix = sparse.bmat(
        [[loads, None, constant], [model.balls, sparse.csr_matrix(sparse.eye(misses)), None]]
    )
    rows = (
        np.concatenate([np.full(stations, -np.inf), np.ones(misses)]),
        np.concatenate([model.room / unit, np.full(misses, np.inf)]),
    )
    columns = (np.append(np.zeros(copies + misses), 1), np.ones(copies + misses + 1))
    costs = np.concatenate([model.copy_costs, model.miss_costs, [offset]])
    names = [f"W_{k}_{j}" for k, j in zip(model.caches.tolist(), model.items.tolist(), strict=True)]
    names += [*(f"miss_{number}" for number in range(misses)), "one"]
    return highs.load(costs, matrix, rows, columns, copies if whole else 0), names


def routed_model(problem: Problem, whole: bool, settings: SolverSettings) -> tuple[Any, list[str], list[str]]:
    """The model with X and the links' limits in HiGHS, and the names of its columns and rows."""
    check_problem(problem)
    model, (stations, items) = RoutedModel.of(problem, settings), problem.rates.shape
    crossed = np.asarray(model.crossings.sum(axis=1)).reshape(stations, -1).sum(axis=1)
    _check_size(4 * variables(model) + int(np.count_nonzero(model.rates, axis=0) @ crossed))
    compact = compact_model(model, model.capacities, np.zeros(len(model.arcs)))
    if problem.rewards is not None:
        compact.costs[-1] = -float(np.diagonal(problem.rewards) @ problem.rates.sum(axis=1))
    takers, sources = np.divmod(compact.pairs, stations + 1)
    flows = list(zip(takers.tolist(), compact.items.tolist(), sources.tolist(), strict=True))
    names = [f"W_{k}_{j}" for j in range(items) for k in range(stations)]
    names += [*(f"X_{i}_{j}_{k}" for i, j, k in flows), "one"]
    rows = [f"capacity_{k}" for k in range(stations)]
    rows += [f"link_{arc // 2}_{'backward' if arc % 2 else 'forward'}" for arc in model.arcs.tolist()]
    rows += [f"demand_{i}_{j}" for i, j, k in flows if k == stations]
    rows += [f"stored_{i}_{j}_{k}" for i, j, k in flows if k < stations]
    integers = len(names) - 1 if whole else 0
    return highs.load(compact.costs, compact.matrix, compact.rows, compact.columns, integers), names, rows


def _check_size(coefficients: int) -> None:
    if coefficients > MOST_COEFFICIENTS:
        raise InputError(
            f"the full model has up to {coefficients:,} coefficients, "
            f"and the limit is {MOST_COEFFICIENTS:,}; use fewer items or stations"
        )


def export_model(
    problem: Problem, path: Path, whole: bool = True, settings: SolverSettings | None = None
) -> None:
    """Write the integer program or, unless `whole`, the linear one. The suffix picks LP or MPS."""
    if path.suffix not in (".lp", ".mps"):
        raise InputError("a model's name must end in .lp or .mps", path)
    if settings and settings.link_keys:
        model, names, row_names = routed_model(problem, whole, settings)
    else:
        model, names = full_model(problem, whole)
        row_names = [
            f"capacity_{row}" if row < len(problem.stations) else f"ball_{row}"
            for row in range(model.getNumRow())
        ]
    for number, name in enumerate(names):
        model.passColName(number, name)
    for row, name in enumerate(row_names):
        model.passRowName(row, name)
    with replacing(path) as temporary:
        temporary.touch()  # for the system's own words if it cannot be written
        if model.writeModel(str(temporary)) == highspy.HighsStatus.kError:
            raise CellcacheError(f"{path}: HiGHS could not write the model")
