"""Runs a MIP in a PuLP solver other than HiGHS, and takes from it only a bound that it proved.

PuLP's status "Optimal" is no proof. Some of its interfaces ignore the gap that they are given, so the solver
stops at its own default. Others say "Optimal" of any solution, even one found at a time or node limit. So a
bound is taken only from the solvers listed here. Any other can still improve the placement.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pulp

from testbed.errors import CellcacheError
from testbed.model.arrays import Floats
from testbed.placement.exact.pulp_model import COST_SCALE, Limits, PulpModel
from testbed.placement.objective import Held

# These leave their own model behind, and it knows the bound that it proved, whatever stopped it.
BOUND_READERS: dict[str, Callable[[Any], float]] = {
    "GUROBI": lambda model: model.ObjBound,
    "COPT": lambda model: model.getAttr("BestBnd"),
    "CPLEX_PY": lambda model: model.solution.MIP.get_best_objective(),
    "SCIP_PY": lambda model: model.getDualbound(),
}
# PuLP gives these both gaps, and calls their solution optimal only if no limit stopped them.
RELIABLE_STATUS = ("PULP_CBC_CMD", "COIN_CMD", "HiGHS_CMD", "SCIP_CMD")
LEAST_RELATIVE_GAP = 1e-15  # PuLP takes a gap of 0 for none at all with Gurobi, COPT and others
BOUND_TOLERANCE = 1e-9 * COST_SCALE
INTEGER_TOLERANCE = 1e-3


def can_prove(backend: str) -> bool:
    return backend in BOUND_READERS or backend in RELIABLE_STATUS


def solve_outside(mip: PulpModel, backend: str, start: Floats, limits: Limits) -> tuple[Held | None, float]:
    """The copies found, if any, and a proven lower bound on the cost, which may be minus infinity."""
    for variable, value in zip(mip.copies + mip.misses, start.tolist(), strict=True):
        variable.setInitialValue(value)
    # No objective value is larger in size than this, so the relative gap is as strict as the absolute one.
    largest = max(float(np.abs(mip.costs).sum()), 1.0)
    relative_gap = max(limits.gap * mip.scale / largest, LEAST_RELATIVE_GAP)
    absolute_gap = relative_gap * largest
    # The program keeps the solver object alive. Gurobi's model, and its bound, would go with it.
    _run(mip.program, backend, limits, gapRel=relative_gap, gapAbs=absolute_gap)
    if mip.program.status in (pulp.LpStatusInfeasible, pulp.LpStatusUnbounded):
        return None, -math.inf

    bound = _claimed_bound(mip.program, backend, absolute_gap, limits.seconds)
    if not bound <= mip.costs @ start + BOUND_TOLERANCE:
        bound = -math.inf  # the start is feasible, so it disproves the claim
    # A solver that was stopped may hand back its relaxation, or nothing.
    values = np.array([copy.varValue for copy in mip.copies], dtype=np.float64)
    is_whole = bool(np.all(np.abs(values - np.rint(values)) <= INTEGER_TOLERANCE))
    return values > 0.5 if is_whole else None, mip.unscaled(bound)


def _run(program: pulp.LpProblem, backend: str, limits: Limits, **options: float) -> None:
    timed = {} if math.isinf(limits.seconds) else {"timeLimit": math.ceil(limits.seconds)}
    if limits.nodes is not None:
        options["maxNodes"] = limits.nodes
    program.assignStatus(pulp.LpStatusNotSolved)  # or an earlier run's status could pass for this one's
    try:
        solver = pulp.getSolver(backend, msg=False, **timed)
        # Not every solver takes these as arguments, but most of those that use them read them from here.
        solver.optionsDict.update(options)
        program.solve(solver)
    except Exception as error:  # each vendor has its own class, as for a licence that has run out
        raise CellcacheError(f"the solver {backend} failed: {error}") from None


def _claimed_bound(program: pulp.LpProblem, backend: str, absolute_gap: float, seconds: float) -> float:
    if backend in BOUND_READERS:
        try:
            return float(BOUND_READERS[backend](program.solverModel))
        except Exception:  # each vendor has its own class for "there is no bound yet"
            return -math.inf
    finished = backend in RELIABLE_STATUS and program.sol_status == pulp.LpSolutionOptimal
    # To be safe, no status is believed from a run that came near its time limit.
    if finished and program.solutionTime < 0.9 * seconds and (value := program.objective.value()) is not None:
        return float(value) - absolute_gap
    return -math.inf
