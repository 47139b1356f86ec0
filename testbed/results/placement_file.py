"""A placement as the JSON that `solve --out` and results folders hold."""

from __future__ import annotations

from typing import Any

import numpy as np

from testbed.inputs.placement_file import FORMAT
from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.model.settings import JOULES_A_BYTE, EnergySettings


def placement_document(
    placement: Placement, problem: Problem, energy: EnergySettings | None = None
) -> dict[str, Any]:
    """The placement as plain JSON. `energy` turns its prices into joules."""
    document: dict[str, Any] = {
        "format": FORMAT,
        "scheme": placement.scheme,
        "status": placement.status,
        "byte_hops": placement.byte_hops,
        "bound": placement.bound,
        "seconds": placement.seconds,
        "collaborative": placement.collaborative,
    }
    if problem.rewards is not None:
        document |= {"reward": placement.reward, "reward_bound": placement.reward_bound}
    if placement.ratio is not None:
        document["ratio"] = placement.ratio
    if placement.prices is not None:
        joules = JOULES_A_BYTE * (energy or EnergySettings()).hop
        unit, factor = ("J/GB", 1e9 * joules) if problem.rewards is None else ("reward/GB", 1e9)
        document["shadow_price_unit"] = unit
        document["shadow_prices"] = dict(
            zip(problem.stations, (placement.prices * factor).tolist(), strict=True)
        )
    document["stored"] = {
        station: {problem.items[j]: 1 if row[j] == 1 else float(row[j]) for j in np.flatnonzero(row)}
        for station, row in zip(problem.stations, placement.stored, strict=True)
    }
    return document
