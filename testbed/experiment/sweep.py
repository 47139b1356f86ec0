"""Runs every combination of some scenario keys over several seeds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from testbed.errors import InputError
from testbed.experiment.grid import Cell, blaming_vary
from testbed.experiment.plans import Choice, NamedChoice, check_parameters, choose_schemes
from testbed.experiment.point import Point, PortableChoice
from testbed.experiment.pools import Pool
from testbed.experiment.scale import common_scale, with_scale
from testbed.experiment.study import Study
from testbed.model.progress import Progress, WarningRecorder
from testbed.output import temporary_folder
from testbed.report.publish import publish_sweep
from testbed.results.files import FORMAT, Document
from testbed.results.intervals import summarise
from testbed.scenario.given import write_given
from testbed.schemes.given import GivenPlacement
from testbed.schemes.registry import built_in

ONE_SEED_WARNING = (
    "each seed draws other sizes and rankings, and a ready placement was made for only one of them; "
    "give the scheme that made it, or use one seed"
)
SAME_SEEDS_WARNING = (
    "every seed gave the same traffic, as with a trace that names its stations or clients, so the intervals "
    "say nothing of its variability; one seed is enough"
)


def run_sweep(
    cells: Sequence[Cell],
    choices: Sequence[NamedChoice],
    baseline: Choice | None,
    emulated: bool,
    out: Path | None,
    pool: Pool,
    progress: Progress,
) -> tuple[Document, Path]:
    # A slip in a name is reported once and now. A placement file is read, and named, only when a point runs.
    unfiled = [choice for choice in choices if not isinstance(choice[1], Path)]
    has_files = len(unfiled) < len(choices)
    if isinstance(baseline, Path):
        raise InputError("give a placement file its name in `schemes`, and that name as the baseline")
    may_be_a_file = has_files and isinstance(baseline, str) and baseline not in built_in()
    chosen = choose_schemes(unfiled, None if may_be_a_file else baseline)
    if baseline is not None and len(chosen.schemes) > len(unfiled) and not isinstance(baseline, str):
        choices = [*choices, (None, baseline)]
    named = None if baseline is None else str(baseline) if may_be_a_file else chosen.baseline
    schemes = tuple(PortableChoice.of(*choice) for choice in choices)
    reading = WarningRecorder(progress)
    with blaming_vary(cells[0].texts):
        check_parameters(cells[0].scenarios[0], chosen.schemes, Progress())  # its points give the warnings
    scale = common_scale([cell.scenarios[0] for cell in cells], out, reading) if emulated else None
    first = cells[0].scenarios[0].workload
    is_fixed = has_files or any(isinstance(scheme, GivenPlacement) for scheme in chosen.schemes)
    if is_fixed and len(cells[0].scenarios) > 1 and first.trace is None and first.demand is None:
        reading.warn(ONE_SEED_WARNING)
    with temporary_folder(needed=any(cell.scenarios[0].given for cell in cells)) as temporary:
        points = []
        for note in cells[0].scenarios[0].notes:  # the points read a clean copy of the scenario file
            reading.warn(note)
        for number, cell in enumerate(cells):
            scenario = with_scale(cell.scenarios[0], scale)
            if temporary:  # other processes run the points, so a graph or a DataFrame goes to them as a file
                scenario = write_given(scenario, temporary / str(number), reading)
            seeded = (replace(scenario, seed=each.seed) for each in cell.scenarios)
            points.append([Point(each, schemes, emulated, named) for each in seeded])
        labelled = [
            (point, cell.label(point.scenario))
            for cell, row in zip(cells, points, strict=True)
            for point in row
        ]
        study = Study("sweep", labelled, out, temporary)
        study.warnings += reading.warnings
        facts = {
            "format": FORMAT,
            "emulated": emulated,
            "scale": scale,
            "baseline": named or chosen.baseline,
        }
        document = study.run(
            pool,
            lambda: facts | _describe(cells, points, study),
            lambda document: publish_sweep(document, study.path),
            progress,
        )
    return document, study.path


def _describe(cells: Sequence[Cell], points: Sequence[Sequence[Point]], study: Study) -> Document:
    # The report shows one point in full: the first that went wrong, or else the first.
    shown = [
        {"label": cell.label(point.scenario), "id": point.id}
        for status in ("invalid", "valid")
        for cell, row in zip(cells, points, strict=True)
        for point in row
        if study.records[point.id].status == status
    ]
    state = study.state()
    described = [_describe_cell(cell, row, study) for cell, row in zip(cells, points, strict=True)]
    traffic = [row for cell in described for row in cell["rows"] if row["metric"].startswith("predicted_")]
    if traffic and all(row["ci95_high"] == row["mean"] for row in traffic):
        state["warnings"].append(SAME_SEEDS_WARNING)
    return {
        **state,
        "keys": list(cells[0].texts),
        "seeds": [scenario.seed for scenario in cells[0].scenarios],
        "cells": described,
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
