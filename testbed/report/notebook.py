"""A result as a notebook shows it: the main table and the verdict, with the whole report folded below."""

from __future__ import annotations

from collections.abc import Sequence

from testbed.report import findings, run_tables, study_findings
from testbed.report.markup import Markup, table, tag
from testbed.report.publish import study_page
from testbed.report.run_page import run_page
from testbed.results.files import Document
from testbed.results.schema import RunResult


def run_view(result: RunResult) -> str:
    notes = [
        *findings.tie_notes(result),
        *findings.move_notes(result),
        *_concerns(findings.warnings(result), findings.problems(result)),
    ]
    tables = (run_tables.main_table(result), run_tables.moves_and_regret_table(result))
    figures = Markup("".join(table(header, rows) for header, rows in tables if header))
    return _view(findings.setting(result), figures, notes, findings.verdict(result), run_page(result))


def study_view(study: Document) -> str:
    title, figures, _ = study_findings.overview(study)
    notes = _concerns(study["warnings"], study["problems"])
    return _view(title, table(*figures), notes, study_findings.verdict(study), study_page(study))


def _concerns(warnings: Sequence[str], problems: Sequence[str]) -> list[str]:
    return [*(f"Warning: {line}" for line in warnings), *(f"Problem: {line}" for line in problems)]


def _view(title: str, figures: Markup, notes: Sequence[str], verdict: tuple[str, str], report: str) -> str:
    # A frame keeps the report's style sheet away from the notebook's.
    frame = tag("iframe", srcdoc=Markup(report), sandbox="", style="width:100%;height:720px;border:0")
    return str(
        tag(
            "div",
            tag("p", title),
            figures,
            [tag("p", note) for note in notes],
            tag("p", tag("strong", verdict[0].capitalize(), "."), " ", verdict[1]),
            tag("details", tag("summary", "The whole report"), frame),
            class_="tex2jax_ignore mathjax_ignore",  # or a label with two $ is typeset
        )
    )
