"""A radius model as a PuLP program, scaled to suit a solver's tolerances."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pulp

from testbed.model.arrays import Floats, Ints
from testbed.placement.exact.radius_model import RadiusModel
from testbed.placement.objective import Held

COST_SCALE = 1e6  # what the incumbent's cost becomes, so that a solver's absolute tolerances are harmless


@dataclass(frozen=True)
class Limits:
    """A solver stops at whichever of these it reaches first."""

    gap: float  # absolute
    target: float  # a cost that is good enough
    seconds: float
    nodes: int | None


class PulpModel:
    """Solvers satisfy a row only to a tolerance, so callers must check that the copies fit."""

    def __init__(self, model: RadiusModel, sizes: Ints, incumbent_cost: float) -> None:
        self.model, self.scale = model, COST_SCALE / incumbent_cost
        self.program = program = pulp.LpProblem("placement", pulp.LpMinimize)
        self.copies = [program.add_variable(f"w{n}", cat=pulp.LpBinary) for n in range(len(model.items))]
        self.misses = [program.add_variable(f"m{n}", 0, 1) for n in range(len(model.miss_costs))]
        self.costs = costs = np.concatenate([model.copy_costs, model.miss_costs]) * self.scale
        program += pulp.LpAffineExpression(zip(self.copies + self.misses, costs.tolist(), strict=True))
        for miss, ball in zip(self.misses, model.balls.tolil().rows, strict=True):
            program += pulp.LpAffineExpression([(miss, 1), *((self.copies[n], 1) for n in ball)]) >= 1
        for cache, room in enumerate(model.room.tolist()):
            which = np.flatnonzero(model.caches == cache)
            weights = np.minimum(sizes[model.items[which]], room + 1)
            if weights.sum() > room:
                divisor = int(np.gcd.reduce(weights))
                # Keep the coefficients small. Dividing by a power of two loses no precision.
                row_scale = 2.0 ** -max(0, (int(weights.max()) // divisor).bit_length() - 12)
                terms = zip(
                    (self.copies[n] for n in which), (weights // divisor * row_scale).tolist(), strict=True
                )
                program += pulp.LpAffineExpression(terms) <= (room // divisor + 0.25) * row_scale

    def add_cover_cut(self, together: Ints) -> None:
        """Forbid storing all of these copies at once."""
        self.program += pulp.lpSum(self.copies[n] for n in together) <= len(together) - 1

    def unscaled(self, value: float) -> float:
        """The cost of a placement, from the program's objective value."""
        return value / self.scale + self.model.offset

    def values_for(self, copies: Held) -> Floats:
        """The value of every variable, copies first, when these copies are stored."""
        return np.concatenate([copies, np.maximum(1 - self.model.balls @ copies, 0)], dtype=np.float64)
