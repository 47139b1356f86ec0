"""Runs a MIP in HiGHS, or in any other solver that PuLP knows."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
import pulp

from testbed.errors import InputError, suggestion
from testbed.model.arrays import Floats
from testbed.placement.exact import highs
from testbed.placement.exact.outside_solvers import solve_outside
from testbed.placement.exact.pulp_model import Limits, PulpModel
from testbed.placement.objective import Held

# Is told of new copies (or None) and a lower bound on the core, as soon as either is known.
Report = Callable[[Held | None, float], None]


def backend_name(name: str) -> str:
    """PuLP's own spelling of an installed solver."""
    if name.lower() == "highs":
        return "HiGHS"
    known = {solver.lower(): solver for solver in pulp.listSolvers()}
    wanted = name.lower()
    # A Python interface goes before a command, because it can tell us the bound that was proved.
    spellings = (wanted, f"{wanted}_py", f"{wanted}_cmd", f"pulp_{wanted}_cmd")
    candidates = [known[spelling] for spelling in spellings if spelling in known]
    for candidate in candidates:
        if pulp.getSolver(candidate, msg=False).available():
            return candidate
    cause = (
        "is not installed" if candidates else f"is unknown to PuLP{suggestion(name.upper(), known.values())}"
    )
    raise InputError(f"the solver {name!r} {cause}; installed: {', '.join(pulp.listSolvers(True))}")


def solve_mip(mip: PulpModel, backend: str, start: Held, limits: Limits, report: Report) -> Held | None:
    """The best copies found, if any. `start` is the incumbent's copies."""
    if backend == "HiGHS":
        return _solve_in_highs(mip, mip.values_for(start), limits, report)
    copies, bound = solve_outside(mip, backend, mip.values_for(start), limits)
    report(copies, bound)
    return copies


def _solve_in_highs(mip: PulpModel, start: Floats, limits: Limits, report: Report) -> Held | None:
    """PuLP builds the model, but we run it: PuLP offers no warm start, bound or Ctrl-C for HiGHS."""
    solver = pulp.HiGHS(msg=False, gapRel=0.0, gapAbs=limits.gap * mip.scale, timeLimit=limits.seconds)
    solver.createAndConfigureSolver(mip.program)
    solver.buildSolverModel(mip.program)
    model = mip.program.solverModel
    model.setOptionValue("objective_target", (limits.target - mip.model.offset) * mip.scale)
    if limits.nodes is not None:
        model.setOptionValue("mip_max_nodes", limits.nodes)
    columns = np.array([variable.index for variable in mip.copies + mip.misses], np.int32)
    model.setSolution(len(columns), columns, start)
    found: list[Held] = []
    bound = [-math.inf]

    def note_solution(values: Any) -> None:
        found.append(np.asarray(values)[columns[: len(mip.copies)]] > 0.5)

    def note_bound(event: Any) -> None:
        bound[0] = event.data_out.mip_dual_bound

    def tick() -> None:
        report(found.pop(0) if found else None, mip.unscaled(bound[0]))

    model.cbMipImprovingSolution.subscribe(lambda event: note_solution(event.data_out.mip_solution))
    model.cbMipInterrupt.subscribe(note_bound)
    try:
        if not highs.run(model, tick, limits.seconds):
            return None
    finally:
        while found:
            tick()
    if not model.getSolution().value_valid or model.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return None
    note_solution(model.getSolution().col_value)
    report(found[0], mip.unscaled(model.getInfo().mip_dual_bound))
    return found[0]
