"""Solves a compact model through PuLP, with HiGHS or any other solver that PuLP knows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
import pulp

from testbed.errors import CellcacheError, InputError, suggestion
from testbed.model.arrays import Floats, Ints
from testbed.placement.exact import highs
from testbed.placement.exact.compact import Compact
from testbed.placement.objective import Held

COST_SCALE = 1e6  # what the incumbent's cost becomes, so that a solver's absolute tolerances are harmless


@dataclass(frozen=True)
class Limits:
    gap: float  # absolute
    target: float  # a cost that is good enough
    seconds: float
    nodes: int | None


def backend_name(name: str) -> str:
    """PuLP's own spelling of an installed solver."""
    if name.lower() == "highs":
        return "HiGHS"
    known = {solver.lower(): solver for solver in pulp.listSolvers()}
    wanted = name.lower()
    spellings = (wanted, f"{wanted}_cmd", f"pulp_{wanted}_cmd", f"{wanted}_py")
    candidates = [known[spelling] for spelling in spellings if spelling in known]
    for candidate in candidates:
        if pulp.getSolver(candidate, msg=False).available():
            return candidate
    cause = (
        "is not installed" if candidates else f"is unknown to PuLP{suggestion(name.upper(), known.values())}"
    )
    raise InputError(f"the solver {name!r} {cause}; installed: {', '.join(pulp.listSolvers(True))}")


class Mip:
    """A compact model in PuLP. Solvers only satisfy rows to a tolerance, so callers check the copies."""

    def __init__(self, model: Compact, sizes: Ints, incumbent_cost: float) -> None:
        self._model, self._scale = model, COST_SCALE / incumbent_cost
        self._program = program = pulp.LpProblem("placement", pulp.LpMinimize)
        self._copies = [program.add_variable(f"w{n}", cat=pulp.LpBinary) for n in range(len(model.items))]
        self._misses = [program.add_variable(f"m{n}", 0, 1) for n in range(len(model.miss_costs))]
        costs = np.concatenate([model.copy_costs, model.miss_costs]) * self._scale
        program += pulp.LpAffineExpression(zip(self._copies + self._misses, costs.tolist(), strict=True))
        for miss, ball in zip(self._misses, model.balls.tolil().rows, strict=True):
            program += pulp.LpAffineExpression([(miss, 1), *((self._copies[n], 1) for n in ball)]) >= 1
        for cache, room in enumerate(model.room.tolist()):
            which = np.flatnonzero(model.caches == cache)
            weights = np.minimum(sizes[model.items[which]], room + 1)
            if weights.sum() > room:
                divisor = int(np.gcd.reduce(weights))
                # Powers of two scale exactly.
                scale = 2.0 ** -max(0, (int(weights.max()) // divisor).bit_length() - 12)
                terms = zip(
                    (self._copies[n] for n in which), (weights // divisor * scale).tolist(), strict=True
                )
                program += pulp.LpAffineExpression(terms) <= (room // divisor + 0.25) * scale

    def forbid(self, together: Ints) -> None:
        self._program += pulp.lpSum(self._copies[n] for n in together) <= len(together) - 1

    def solve(
        self, backend: str, start: Held, limits: Limits, report: Callable[[Held | None, float], None]
    ) -> Held | None:
        """The best copies found. `report` hears of copies and of lower bounds as soon as they are known."""
        values = np.concatenate([start, np.maximum(1 - self._model.balls @ start, 0)], dtype=np.float64)
        if backend == "HiGHS":
            return self._solve_in_highs(values, limits, report)
        for variable, value in zip(self._copies + self._misses, values.tolist(), strict=True):
            variable.setInitialValue(value)
        timed = {} if math.isinf(limits.seconds) else {"timeLimit": math.ceil(limits.seconds)}
        solver = pulp.getSolver(backend, msg=False, **timed)
        # Not every solver takes a gap as an argument, but those that do all read it from here.
        solver.optionsDict.update(gapRel=0.0, gapAbs=limits.gap * self._scale)
        if limits.nodes is not None:
            solver.optionsDict["maxNodes"] = limits.nodes
        try:
            self._program.solve(solver)
        except pulp.PulpSolverError as error:
            raise CellcacheError(f"the solver {backend} failed: {error}") from None
        if self._program.sol_status not in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible):
            return None
        copies = np.array([(copy.varValue or 0) > 0.5 for copy in self._copies])
        # PuLP passes on no bound, and some solvers call whatever they hold at a time limit optimal.
        proven = self._program.sol_status == pulp.LpSolutionOptimal
        proven &= self._program.solutionTime < 0.9 * limits.seconds
        report(copies, self._unscaled(self._program.objective.value()) - limits.gap if proven else -math.inf)
        return copies

    def _solve_in_highs(
        self, start: Floats, limits: Limits, report: Callable[[Held | None, float], None]
    ) -> Held | None:
        """PuLP builds the model; it is run here for the start, the bound and Ctrl-C, which PuLP lacks."""
        solver = pulp.HiGHS(msg=False, gapRel=0.0, gapAbs=limits.gap * self._scale, timeLimit=limits.seconds)
        solver.createAndConfigureSolver(self._program)
        solver.buildSolverModel(self._program)
        model = self._program.solverModel
        model.setOptionValue("objective_target", (limits.target - self._model.offset) * self._scale)
        if limits.nodes is not None:
            model.setOptionValue("mip_max_nodes", limits.nodes)
        columns = np.array([variable.index for variable in self._copies + self._misses], np.int32)
        model.setSolution(len(columns), columns, start)
        found: list[Held] = []
        bound = [-math.inf]

        def note_solution(values: Any) -> None:
            found.append(np.asarray(values)[columns[: len(self._copies)]] > 0.5)

        def note_bound(event: Any) -> None:
            bound[0] = event.data_out.mip_dual_bound

        def tick() -> None:
            report(found.pop(0) if found else None, self._unscaled(bound[0]))

        model.cbMipImprovingSolution.subscribe(lambda event: note_solution(event.data_out.mip_solution))
        model.cbMipInterrupt.subscribe(note_bound)
        try:
            if not highs.run(model, tick, limits.seconds):
                return None
        finally:
            while found:
                tick()
        if (
            not model.getSolution().value_valid
            or model.getModelStatus() == highspy.HighsModelStatus.kInfeasible
        ):
            return None
        note_solution(model.getSolution().col_value)
        report(found[0], self._unscaled(model.getInfo().mip_dual_bound))
        return found[0]

    def _unscaled(self, value: float) -> float:
        return value / self._scale + self._model.offset
