"""What a solver is told when the caches are not empty."""

from __future__ import annotations

from dataclasses import dataclass

from testbed.model.arrays import Floats

# Forecast demand is far less exact than this, so a closer solve would only fit its noise.
RESTART_GAP = 0.005


@dataclass(frozen=True, eq=False)
class Restart:
    """A solver starts from `stored`, and adds the fees to its cost. Its bound is then on that sum."""

    stored: Floats  # K x N: what the caches hold now
    fees: Floats  # K x N: what a whole copy costs to put there, in the objective's unit
