"""A result as tables on the terminal."""

from __future__ import annotations

import sys
from collections.abc import Sequence

from rich.cells import cell_len
from rich.console import Console

from testbed.report import findings
from testbed.report.files import Document
from testbed.report.metrics import scheme_metrics
from testbed.report.text import percent, printable, quantity

STYLES = {"valid": "bold green", "invalid": "bold red", "incomplete": "bold yellow", "simulated": "bold"}
GAP = "  "


def print_table(result: Document) -> None:
    print_line(findings.setting(result), "dim")
    print_columns(*_scheme_table(result))
    if result["emulated"]:
        header, rows = findings.overhead_table(result)
        print_columns(["energy", *header[1:]], rows)
    print_columns(*findings.event_table(result))
    print_line("")
    for line in findings.rounding_notes(result):
        print_line(line)
    for line in findings.warnings(result):
        print_line(f"warning: {line}", "yellow")
    for line in findings.problems(result):
        print_line(f"problem: {line}", "red")
    word, sentence = findings.verdict(result)
    print_line(f"{word.upper()}. {sentence}", STYLES[word])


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


def _scheme_table(result: Document) -> tuple[list[str], list[list[str]]]:
    rows = []
    for name, scheme in result["schemes"].items():
        metrics = scheme_metrics(scheme)
        row = {"scheme": name}
        row |= {source: percent(share) for source, share in scheme["shares"].items()}
        for ledger in ("predicted", "delivered", "wire") if result["emulated"] else ("predicted",):
            row[f"byte-hops\n{ledger}"] = quantity(scheme["byte_hops"][ledger], digits=4)
        row["energy\ntotal"] = quantity(metrics["energy_j"], "J")
        row["energy\nbackhaul"] = quantity(metrics["backhaul_energy_j"], "J")
        if scheme["saving"]:
            row["vs lru\nsaved"] = percent(metrics["total_saving"])
            row["backhaul\nsaved"] = percent(metrics["backhaul_saving"])
        if result["emulated"]:
            row["latency\np50"] = quantity(metrics["latency_p50_seconds"], "s")
            row["latency\np99"] = quantity(metrics["latency_p99_seconds"], "s")
            row["verdict"] = "valid" if scheme["valid"] else "INVALID"
        rows.append(row)
    return list(rows[0]) if rows else [], [list(row.values()) for row in rows]
