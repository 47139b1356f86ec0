"""A result as text for a terminal of 80 columns. The report has the rest."""

from __future__ import annotations

import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from rich.cells import cell_len
from rich.console import Console

from testbed.formatting import printable
from testbed.report import findings, run_tables, study_findings
from testbed.results.files import Document
from testbed.results.schema import RunResult

WIDTH = 80
WIDEST_CELL = 34
GAP = "  "
STYLES = {"valid": "bold green", "invalid": "bold red", "incomplete": "bold yellow", "simulated": "bold"}
Lines = Iterator[tuple[str, str | None]]  # each with its style


def print_run(result: RunResult) -> None:
    _print(_run_lines(result))


def run_text(result: RunResult) -> str:
    return "\n".join(line for line, _ in _run_lines(result))


def print_study(study: Document) -> None:
    _print(_study_lines(study))


def study_text(study: Document) -> str:
    return "\n".join(line for line, _ in _study_lines(study))


def print_columns(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    _print(_columns(header, rows))


def print_line(line: str, style: str | None = None) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    line = printable(line).encode(encoding, "backslashreplace").decode(encoding)
    Console(markup=False, highlight=False, emoji=False, soft_wrap=True).print(line, style=style)


def _print(lines: Lines) -> None:
    for line, style in lines:
        print_line(line, style)


def _run_lines(result: RunResult) -> Lines:
    yield from _wrapped([findings.setting(result)], "dim")
    yield from _columns(*run_tables.main_table(result))
    yield from _columns(*run_tables.moves_and_regret_table(result))
    schemes = result["schemes"].values()
    if any(each["reward"] is not None or "delay" in (each["placement"] or ()) for each in schemes):
        yield from _columns(*run_tables.placement_table(result))
    if result["emulated"]:
        yield from _columns(*run_tables.ledger_table(result))
    yield from _columns(*run_tables.link_table(result))
    yield from _columns(*run_tables.event_table(result), repeated=3)
    yield "", None
    yield from _wrapped(
        [*findings.tie_notes(result), *findings.move_notes(result), *findings.rounding_notes(result)]
    )
    yield from _verdict(findings.warnings(result), findings.problems(result), *findings.verdict(result))


def _study_lines(study: Document) -> Lines:
    title, table, repeated = study_findings.overview(study)
    yield from _wrapped([title], "dim")
    yield from _columns(*table, repeated=repeated)
    yield "", None
    yield from _verdict(study["warnings"], study["problems"], *study_findings.verdict(study))


def _verdict(warnings: Sequence[str], problems: Sequence[str], word: str, sentence: str) -> Lines:
    for kind, style, lines in (("warning", "yellow", warnings), ("problem", "red", problems)):
        sentences = [f"{kind}: {printable(line)}" for line in lines]
        # In a pipe each stays one line, for grep.
        yield from (
            _wrapped(sentences, style) if sys.stdout.isatty() else ((each, style) for each in sentences)
        )
    yield from _wrapped([f"{word.upper()}. {sentence}"], STYLES[word])


def _wrapped(sentences: Iterable[str], style: str | None = None) -> Lines:
    """A path or a key is never broken, so that it can be copied."""
    wrapper = textwrap.TextWrapper(
        WIDTH, subsequent_indent=GAP, break_long_words=False, break_on_hyphens=False
    )
    for sentence in sentences:
        for line in wrapper.wrap(printable(sentence)):
            yield line, style


def _columns(header: Sequence[str], rows: Sequence[Sequence[str]], repeated: int = 1) -> Lines:
    """A heading may have two lines. Columns that do not fit go below, beside the first `repeated`."""
    if not rows:
        return
    depth = max(heading.count("\n") for heading in header) + 1
    headings = [([""] * depth + heading.split("\n"))[-depth:] for heading in header]
    columns = [
        _padded([_fitted(cell) for cell in (*heading, *cells)], left=number == 0)
        for number, (heading, *cells) in enumerate(zip(headings, *rows, strict=True))
    ]
    first = [GAP.join(cells) for cells in zip(*columns[:repeated], strict=True)]
    room = min(Console().width, WIDTH) if sys.stdout.isatty() else WIDTH
    blocks = [first]
    for column in columns[repeated:]:
        if blocks[-1] is not first and cell_len(blocks[-1][0] + GAP + column[0]) > room:
            blocks.append(first)
        blocks[-1] = [line + GAP + cell for line, cell in zip(blocks[-1], column, strict=True)]
    for block in blocks:
        yield "", None
        for number, line in enumerate(block):
            yield line.rstrip(), "bold" if number < depth else None


def _fitted(cell: str) -> str:
    """Long names tend to differ at their ends, as paths and module:function do, so the middle goes."""
    text, half = printable(cell), WIDEST_CELL // 2
    return text if len(text) <= WIDEST_CELL else f"{text[: half - 1]}…{text[-half:]}"


def _padded(cells: list[str], left: bool) -> list[str]:
    width = max(map(cell_len, cells))
    spaces = [" " * (width - cell_len(cell)) for cell in cells]
    return [cell + space if left else space + cell for cell, space in zip(cells, spaces, strict=True)]
