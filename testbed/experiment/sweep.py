"""Runs every combination of some scenario keys over several seeds."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from testbed.experiment.grid import Cell
from testbed.experiment.plans import NamedChoice, baseline_scheme
from testbed.experiment.point import Point, PortableChoice
from testbed.experiment.pools import Pool
from testbed.experiment.scale import common_scale, with_scale
from testbed.experiment.study import Study
from testbed.model.progress import Progress, WarningRecorder
from testbed.report.publish import publish_sweep
from testbed.results.comparison import DEFAULT_BASELINE
from testbed.results.files import FORMAT, Document
from testbed.results.intervals import summarise
from testbed.scenario.given import write_given
from testbed.schemes.registry import find_scheme


def run_sweep(
    cells: Sequence[Cell],
    choices: Sequence[NamedChoice],
    baseline: str | None,
    emulated: bool,
    out: Path | None,
    pool: Pool,
    progress: Progress,
) -> tuple[Document, Path]:
    _check(choices, baseline)
    schemes = tuple(PortableChoice.of(*choice) for choice in choices)
    reading = WarningRecorder(progress)
    scale = common_scale([cell.scenarios[0] for cell in cells], out, reading) if emulated else None
    with tempfile.TemporaryDirectory(prefix="cellcache-") as temporary:
        points = []
        for note in cells[0].scenarios[0].notes:  # the points read a clean copy of the scenario file
            reading.warn(note)
        for number, cell in enumerate(cells):
            # Other processes run the points, so a graph or a DataFrame goes to them as a file.
            scenario = with_scale(
                write_given(cell.scenarios[0], Path(temporary, str(number)), reading), scale
            )
            seeded = (replace(scenario, seed=each.seed) for each in cell.scenarios)
            points.append([Point(each, schemes, emulated, baseline) for each in seeded])
        labelled = [
            (point, cell.label(point.scenario))
            for cell, row in zip(cells, points, strict=True)
            for point in row
        ]
        study = Study("sweep", labelled, out, Path(temporary))
        study.warnings += reading.warnings
        facts = {
            "format": FORMAT,
            "emulated": emulated,
            "scale": scale,
            "baseline": baseline or DEFAULT_BASELINE,
        }
        document = study.run(
            pool,
            lambda: facts | _describe(cells, points, study),
            lambda document: publish_sweep(document, study.path),
            progress,
        )
    return document, study.path


def _check(choices: Sequence[NamedChoice], baseline: str | None) -> None:
    """A slip in a name is reported once and now, and not by every point."""
    for _, given in choices:
        if not isinstance(given, Path):
            find_scheme(given)
    names = [name or given for name, given in choices]
    # Files and objects get their names only when a point runs.
    spelled = [name for name in names if isinstance(name, str)]
    if (
        baseline is not None
        and baseline not in spelled
        and (len(spelled) == len(names) or not isinstance(baseline, str))
    ):
        baseline_scheme(baseline, spelled)


def _describe(cells: Sequence[Cell], points: Sequence[Sequence[Point]], study: Study) -> Document:
    # The report shows one point in full: the first that went wrong, or else the first.
    shown = [
        {"label": cell.label(point.scenario), "id": point.id}
        for status in ("invalid", "valid")
        for cell, row in zip(cells, points, strict=True)
        for point in row
        if study.records[point.id].status == status
    ]
    return {
        **study.state(),
        "keys": list(cells[0].texts),
        "seeds": [scenario.seed for scenario in cells[0].scenarios],
        "cells": [_describe_cell(cell, row, study) for cell, row in zip(cells, points, strict=True)],
        "example": {**shown[0], "result": study.result(shown[0]["id"])} if shown else None,
    }


def _describe_cell(cell: Cell, points: Sequence[Point], study: Study) -> Document:
    records = [study.records[point.id] for point in points]
    return {
        "texts": cell.texts,
        "values": cell.values,
        "points": [
            {"id": point.id, "seed": point.scenario.seed, "status": record.status}
            for point, record in zip(points, records, strict=True)
        ],
        "rows": summarise(record.metrics for record in records),
    }
