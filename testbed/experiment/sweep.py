"""Runs every combination of some scenario keys over several seeds."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from testbed.experiment.grid import Cell
from testbed.experiment.intervals import summarise
from testbed.experiment.point import Point
from testbed.experiment.pools import Pool
from testbed.experiment.study import Study
from testbed.model.progress import Progress
from testbed.report.publish import publish_sweep
from testbed.results.files import FORMAT, Document
from testbed.schemes.registry import find_scheme


def sweep(
    cells: Sequence[Cell],
    schemes: Sequence[str],
    placement: Path | None,
    emulated: bool,
    out: Path | None,
    pool: Pool,
    progress: Progress,
) -> tuple[Document, Path]:
    names = tuple(find_scheme(name).name for name in schemes)
    placement = None if placement is None else placement.absolute()
    points = [[Point(scenario, names, emulated, placement) for scenario in cell.scenarios] for cell in cells]
    labelled = [
        (point, cell.label(point.scenario)) for cell, row in zip(cells, points, strict=True) for point in row
    ]
    study = Study("sweep", labelled, out)

    def describe() -> Document:
        # The report shows one point in full: the first that went wrong, or else the first.
        shown = [
            {"label": label, "id": point.id}
            for status in ("invalid", "valid")
            for point, label in labelled
            if study.records[point.id].status == status
        ]
        return {
            "format": FORMAT,
            "emulated": emulated,
            **study.state(),
            "keys": list(cells[0].texts),
            "seeds": [scenario.seed for scenario in cells[0].scenarios],
            "cells": [_describe_cell(cell, row, study) for cell, row in zip(cells, points, strict=True)],
            "example": {**shown[0], "result": study.result(shown[0]["id"])} if shown else None,
        }

    return study.run(
        pool, describe, lambda document: publish_sweep(document, study.path), progress
    ), study.path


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
