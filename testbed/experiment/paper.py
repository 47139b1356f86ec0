"""The experiments behind the paper's figures 3 to 6."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from testbed.experiment.grid import Cell, grid, parse_variations
from testbed.experiment.point import Point, PortableChoice
from testbed.experiment.pools import Pool
from testbed.experiment.scale import common_scale, with_scale
from testbed.experiment.study import Study
from testbed.model.progress import Progress, WarningRecorder
from testbed.report.publish import publish_paper
from testbed.results.files import FORMAT, Document
from testbed.results.intervals import summarise
from testbed.scenario.load import load_scenario, scenario_toml

SCHEMES = ("lru", "local", "ip", "coded")
# Enough that a curve's noise is thinner than its line. The lab and the CDF replay the usual number.
SIMULATED_REQUESTS = "workload.requests=200000"


@dataclass(frozen=True)
class Curve:
    key: str
    simulated: tuple[str, ...]
    emulated: tuple[str, ...]


CURVES = {
    3: Curve(
        "cache.capacity",
        ("0.5GB", "1GB", "2GB", "3GB", "5GB", "7.5GB", "10GB", "12.5GB", "15GB", "20GB"),
        ("2GB", "5GB", "10GB"),
    ),
    4: Curve("topology.size", ("2", "5", "10", "15", "20", "25", "30", "40"), ("5", "15", "30")),
    5: Curve("workload.zipf", ("0.2", "0.4", "0.6", "0.8", "1.0", "1.2", "1.4"), ("0.4", "0.8", "1.2")),
}
CDF_FIGURE = 6


def paper(
    overrides: Sequence[str],
    figures: Sequence[int],
    seeds: int,
    draws: int,
    emulate: bool,
    out: Path | None,
    pool: Pool,
    progress: Progress,
) -> tuple[Document, Path]:
    """The curves average `seeds` seeds, and the CDF is over `draws`. The lab measures the first seed."""
    cells: list[tuple[int, bool, Cell]] = []
    for number in sorted(set(figures)):
        curve = CURVES.get(number)
        for emulated in (False, True) if emulate else (False,):
            values = (
                [f"{curve.key}={','.join(curve.emulated if emulated else curve.simulated)}"] if curve else []
            )
            settings = [SIMULATED_REQUESTS, *overrides] if curve and not emulated else overrides
            count = 1 if emulated else seeds if curve else draws
            cells += [
                (number, emulated, cell) for cell in grid(None, settings, parse_variations(values), count)
            ]
    recorder = WarningRecorder(progress)
    scale = common_scale([cell.scenarios[0] for _, emulated, cell in cells if emulated], out, recorder)
    schemes = tuple(PortableChoice(None, name) for name in SCHEMES)
    groups: dict[int, list[tuple[Cell, list[Point]]]] = {}
    for number, emulated, cell in cells:
        scenarios = [with_scale(scenario, scale if emulated else None) for scenario in cell.scenarios]
        groups.setdefault(number, []).append((cell, [Point(each, schemes, emulated) for each in scenarios]))
    labelled = [
        (point, cell.label(point.scenario) + ", emulated" * point.emulated)
        for group in groups.values()
        for cell, points in group
        for point in points
    ]
    study = Study("paper", labelled, out)
    study.warnings += recorder.warnings
    scenario = scenario_toml(load_scenario(None, overrides))

    def describe() -> Document:
        rows = {
            str(number): [
                row
                for cell, points in group
                for row in (
                    _cdf_rows(points, study) if number == CDF_FIGURE else _curve_rows(cell, points, study)
                )
            ]
            for number, group in groups.items()
        }
        return {
            "format": FORMAT,
            "emulated": emulate,
            "scale": scale,
            **study.state(),
            "scenario": scenario,
            "figures": rows,
        }

    return study.run(
        pool, describe, lambda document: publish_paper(document, study.path), progress
    ), study.path


def _curve_rows(cell: Cell, points: Sequence[Point], study: Study) -> list[Document]:
    runs = [
        {
            scheme: {
                "total_j_per_request": metrics["energy_j"] / metrics["requests"],
                "backhaul_j_per_request": metrics["backhaul_energy_j"] / metrics["requests"],
                "total_saving": metrics["total_saving"],
                "backhaul_saving": metrics["backhaul_saving"],
            }
            for scheme, metrics in study.records[point.id].metrics.items()
            if metrics["energy_j"] is not None
        }
        for point in points
    ]
    return [{**cell.values, "source": _source(points[0]), **row} for row in summarise(runs)]


def _cdf_rows(points: Sequence[Point], study: Study) -> list[Document]:
    rows = []
    for scheme in SCHEMES[1:]:
        for part in ("total", "backhaul"):
            savings = {
                point.scenario.seed: study.records[point.id].metrics.get(scheme, {}).get(f"{part}_saving")
                for point in points
            }
            ratios = sorted((1 - saving, seed) for seed, saving in savings.items() if saving is not None)
            rows += [
                {
                    "source": _source(points[0]),
                    "scheme": scheme,
                    "metric": f"{part}_over_lru",
                    "seed": seed,
                    "ratio": ratio,
                    "cdf": rank / len(ratios),
                }
                for rank, (ratio, seed) in enumerate(ratios, 1)
            ]
    return rows


def _source(point: Point) -> str:
    return "measured" if point.emulated else "simulated"
