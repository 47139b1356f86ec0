"""One scale for all the labs of a sweep. Overheads and latencies depend on it, so they would not compare."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from testbed.errors import CellcacheError
from testbed.model.progress import Progress
from testbed.model.settings import Scenario
from testbed.results.files import read_json
from testbed.results.stored import find_document
from testbed.scenario.build import build_instance


def common_scale(scenarios: Sequence[Scenario], out: Path | None, progress: Progress) -> float | None:
    """For those of the scenarios that set none. A sweep that goes on in `out` keeps the one that it has."""
    from testbed.lab.preflight import choose_scale

    automatic = [scenario for scenario in scenarios if scenario.emulation.scale is None]
    if not automatic:
        return None
    with suppress(CellcacheError):
        if out is not None and (earlier := read_json(find_document(out)).get("scale")):
            return float(earlier)
    scales = []
    for done, scenario in enumerate(automatic):
        progress.update("choosing one scale", done, len(automatic))
        with suppress(CellcacheError):  # that point will fail by itself, and say why
            scales.append(choose_scale(build_instance(scenario)))
    return min(scales, default=None)


def with_scale(scenario: Scenario, scale: float | None) -> Scenario:
    if scale is None or scenario.emulation.scale is not None:
        return scenario
    return replace(scenario, emulation=replace(scenario.emulation, scale=scale))
