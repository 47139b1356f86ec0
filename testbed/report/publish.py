"""Writes what people read (report.html, figures and tidy CSVs) from a folder's JSON document."""

from __future__ import annotations

from pathlib import Path

from testbed.output import write_text
from testbed.report.run_page import run_page
from testbed.report.study_pages import paper_page, sweep_page
from testbed.results import study_tables
from testbed.results.files import Document, read_json, write_csv
from testbed.results.schema import RunResult
from testbed.results.stored import find_document, reading_stored, upgraded


def publish_run(result: RunResult, folder: Path) -> None:
    write_text(folder / "report.html", run_page(result))


def publish_sweep(sweep: Document, folder: Path) -> None:
    write_csv(folder / "sweep.csv", *study_tables.means(sweep))
    write_csv(folder / "points.csv", *study_tables.point_statuses(sweep))
    write_text(folder / "report.html", sweep_page(sweep))


def publish_paper(paper: Document, folder: Path) -> None:
    from testbed.report.figures import draw_figure

    for number, rows in paper["figures"].items():
        if rows:
            stem = folder / f"figure{int(number)}"
            write_csv(stem.with_suffix(".csv"), list(rows[0]), (row.values() for row in rows))
            draw_figure(number, rows, stem)
    write_text(folder / "report.html", paper_page(paper))


def study_page(study: Document) -> str:
    return paper_page(study) if "figures" in study else sweep_page(study)


def rebuild(path: Path) -> Path:
    """Makes a folder's report again, and returns its path. `path` may also be the folder's JSON document."""
    source = find_document(path)
    document = read_json(source)
    with reading_stored(source):
        if source.name == "result.json":
            publish_run(upgraded(document), source.parent)
        else:
            (publish_sweep if source.name == "sweep.json" else publish_paper)(document, source.parent)
    return source.parent / "report.html"
