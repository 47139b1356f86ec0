"""One scale for all the labs of a sweep. Overheads and latencies depend on it, so they would not compare."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from testbed.errors import CellcacheError
from testbed.lab.scale import bandwidth_warning, has_unscaled_bandwidth, shared_scale
from testbed.model.instance import Instance
from testbed.model.progress import Progress
from testbed.model.settings import Scenario
from testbed.results.files import read_json
from testbed.results.stored import find_document
from testbed.scenario.build import build_instance


def common_scale(scenarios: Sequence[Scenario], out: Path | None, progress: Progress) -> float | None:
    """For those of the scenarios that set none. A sweep that goes on in `out` keeps the one that it has."""
    automatic = [scenario for scenario in scenarios if scenario.emulation.scale is None]
    if not automatic:
        return None
    shaped: list[Instance] = []  # one is enough to warn of

    def instances() -> Iterator[Instance]:
        for done, scenario in enumerate(automatic):
            progress.update("choosing one scale", done, len(automatic))
            try:
                instance = build_instance(scenario)
            except CellcacheError:
                continue  # that point will fail by itself, and say why
            if not shaped and has_unscaled_bandwidth(instance):
                shaped.append(instance)
            yield instance

    scale = shared_scale(instances())
    with suppress(CellcacheError):
        scale = float(read_json(find_document(out)).get("scale") or scale) if out else scale
    # To its points the scale looks like the user's own choice, so they will not give this warning.
    if shaped and scale < 1:
        progress.warn(bandwidth_warning(scale))
    return scale


def with_scale(scenario: Scenario, scale: float | None) -> Scenario:
    if scale is None or scenario.emulation.scale is not None:
        return scenario
    return replace(scenario, emulation=replace(scenario.emulation, scale=scale))
