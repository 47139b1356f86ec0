"""A result as tables on the terminal."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console

from testbed.formatting import printable
from testbed.report import findings, study_findings
from testbed.results.files import Document

STYLES = {"valid": "bold green", "invalid": "bold red", "incomplete": "bold yellow", "simulated": "bold"}
GAP = "  "


def print_table(result: Document) -> None:
    print_line(findings.setting(result), "dim")
    print_columns(*findings.scheme_table(result))
    if result["emulated"]:
        print_columns(*findings.overhead_table(result))
    print_columns(*findings.event_table(result))
    print_line("")
    for line in findings.rounding_notes(result):
        print_line(line)
    _print_verdict(findings.warnings(result), findings.problems(result), *findings.verdict(result))


def print_line(line: str, style: str | None = None) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    line = printable(line).encode(encoding, "backslashreplace").decode(encoding)
    Console(markup=False, highlight=False, emoji=False, soft_wrap=True).print(line, style=style)


def print_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """A heading may have two lines. Columns that do not fit the terminal go on below; none is cut."""
    if not rows:
        return
    depth = max(heading.count("\n") for heading in header) + 1
    headings = [([""] * depth + heading.split("\n"))[-depth:] for heading in header]
    columns = [[*heading, *map(printable, cells)] for heading, *cells in zip(headings, *rows, strict=True)]
    first, *others = (_padded(column, left=number == 0) for number, column in enumerate(columns))
    room = Console().width if sys.stdout.isatty() else sys.maxsize
    blocks = [first]
    for column in others:
        if blocks[-1] is not first and cell_len(blocks[-1][0] + GAP + column[0]) > room:
            blocks.append(first)
        blocks[-1] = [line + GAP + cell for line, cell in zip(blocks[-1], column, strict=True)]
    for block in blocks:
        print_line("")
        for number, line in enumerate(block):
            print_line(line.rstrip(), "bold" if number < depth else None)


def _padded(cells: list[str], left: bool) -> list[str]:
    width = max(map(cell_len, cells))
    spaces = [" " * (width - cell_len(cell)) for cell in cells]
    return [cell + space if left else space + cell for cell, space in zip(cells, spaces, strict=True)]


def print_study(study: Document, title: str, table: tuple[list[str], list[list[str]]]) -> None:
    print_line(title, "dim")
    print_columns(*table)
    print_line("")
    _print_verdict(study["warnings"], study["problems"], *study_findings.verdict(study))


def _print_verdict(warnings: Sequence[str], problems: Sequence[str], word: str, sentence: str) -> None:
    for line in warnings:
        print_line(f"warning: {line}", "yellow")
    for line in problems:
        print_line(f"problem: {line}", "red")
    print_line(f"{word.upper()}. {sentence}", STYLES[word])
