"""Writes what people read (report.html, figures and tidy CSVs) from a folder's JSON document."""

from __future__ import annotations

from pathlib import Path

from testbed.errors import InputError
from testbed.output import write_text
from testbed.report.run_page import run_page
from testbed.report.study_pages import paper_page, sweep_page
from testbed.results.files import Document, read_json, write_csv

STATISTICS = ("scheme", "metric", "n", "mean", "ci95_low", "ci95_high")


def publish_run(result: Document, folder: Path) -> None:
    write_text(folder / "report.html", run_page(result))


def publish_sweep(sweep: Document, folder: Path) -> None:
    rows = [
        [*cell["values"].values(), *(row[column] for column in STATISTICS)]
        for cell in sweep["cells"]
        for row in cell["rows"]
    ]
    write_csv(folder / "sweep.csv", [*sweep["keys"], *STATISTICS], rows)
    points = [
        [*cell["values"].values(), point["seed"], point["status"], f"points/{point['id']}"]
        for cell in sweep["cells"]
        for point in cell["points"]
    ]
    write_csv(folder / "points.csv", [*sweep["keys"], "seed", "status", "folder"], points)
    write_text(folder / "report.html", sweep_page(sweep))


def publish_paper(paper: Document, folder: Path) -> None:
    from testbed.report.figures import draw_figure

    for number, rows in paper["figures"].items():
        if rows:
            stem = folder / f"figure{int(number)}"
            write_csv(stem.with_suffix(".csv"), list(rows[0]), (row.values() for row in rows))
            draw_figure(number, rows, stem)
    write_text(folder / "report.html", paper_page(paper))


PUBLISHERS = {"result.json": publish_run, "sweep.json": publish_sweep, "paper.json": publish_paper}


def rebuild(path: Path) -> Path:
    """Makes a folder's report again, and returns its path. `path` may also be the folder's JSON document."""
    if not path.exists():
        raise InputError("no such folder", path)
    candidates = [path / name for name in PUBLISHERS] if path.is_dir() else [path]
    source = next((file for file in candidates if file.name in PUBLISHERS and file.is_file()), None)
    if source is None:
        raise InputError(f"not a results folder: it has none of {', '.join(PUBLISHERS)}", path)
    document = read_json(source)
    try:
        PUBLISHERS[source.name](document, source.parent)
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"this result is damaged: {cause}", source) from None
    return source.parent / "report.html"
