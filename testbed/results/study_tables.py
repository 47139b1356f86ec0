"""The tables of a sweep, which become its CSV files and its DataFrames. Each is a header and rows."""

from __future__ import annotations

from collections.abc import Callable

from testbed.errors import InputError
from testbed.results.files import Document
from testbed.results.metrics import METRICS, comparable_metrics
from testbed.results.stored import upgraded
from testbed.results.tables import Rows

STATISTICS = ("scheme", "metric", "n", "mean", "ci95_low", "ci95_high")


def means(study: Document) -> tuple[list[str], Rows]:
    """Of a sweep, or of all the paper's figures."""
    if "figures" in study:
        found = [{"figure": int(number), **row} for number, rows in study["figures"].items() for row in rows]
        header = list(dict.fromkeys(key for row in found for key in row))
        return header, [[row.get(key) for key in header] for row in found]
    rows = [
        [*cell["values"].values(), *(row[column] for column in STATISTICS)]
        for cell in study["cells"]
        for row in cell["rows"]
    ]
    return [*study["keys"], *STATISTICS], rows


def point_statuses(sweep: Document) -> tuple[list[str], Rows]:
    rows = [
        [*cell["values"].values(), point["seed"], point["status"], f"points/{point['id']}"]
        for cell in sweep["cells"]
        for point in cell["points"]
    ]
    return [*sweep["keys"], "seed", "status", "folder"], rows


def point_metrics(sweep: Document, read_point: Callable[[str], Document]) -> tuple[list[str], Rows]:
    """What the means are made of, so an invalid scheme and totals that do not compare are left out."""
    if "cells" not in sweep:
        raise InputError("the paper's folder lists no points; load one of the folders in its points/")
    rows = [
        [*cell["values"].values(), point["seed"], name, *metrics.values()]
        for cell in sweep["cells"]
        for point in cell["points"]
        if point["status"] in ("valid", "invalid")
        for name, metrics in comparable_metrics(upgraded(read_point(point["id"]))).items()
    ]
    return [*sweep["keys"], "seed", "scheme", *METRICS], rows
