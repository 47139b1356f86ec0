"""CSV and its relatives, as people and spreadsheets save them."""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

from testbed.errors import InputError, located
from testbed.inputs.files.header import Layout, check_distinct_names, check_roles, find_header, missing_header
from testbed.inputs.files.stream import OnProgress
from testbed.inputs.files.text import first_lines, text_blocks
from testbed.inputs.units import decimal_mark_of

Value = TypeVar("Value")

MARK_SAMPLE = 5_000  # rows that are searched for a sign of the decimal mark


class Table:
    def __init__(self, path: Path, layout: Layout, mapped: Mapping[str, str] | None = None) -> None:
        self.path, self._layout = path, layout
        self.notes: list[str] = []
        self.skipped: Counter[str] = Counter()
        lines = first_lines(path)
        with located(path):
            check_roles(layout, mapped or {})
            header = find_header(lines, layout, mapped)
            if header is None:
                raise missing_header(lines, [layout], mapped)
        self.header, self.columns = header, header.columns
        with located(path, header.lines):
            check_distinct_names(header, mapped or {})
        above = lines[: header.lines - any(header.cells)]
        if titles := sum(bool(line.strip(' \t,;"')) and not line.startswith(("#", "sep=")) for line in above):
            self.notes.append(f"{titles} line{'s' * (titles > 1)} above the table taken as a title")

    def note_unused_columns(self) -> None:
        self.notes += self.header.unused_columns_note()

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark that the table's numbers prove. It is "" if in doubt, and None with no sign."""
        numeric = [self.columns[role] for role in self._layout.numeric if role in self.columns]
        rows = islice(self.cells(None, Counter()), MARK_SAMPLE)
        numbers = {cells[index] for _, cells in rows for index in numeric if index < len(cells)}
        marks = {decimal_mark_of(number) for number in numbers if not number.isdigit()} - {None}
        if len(marks) == 1:
            return marks.pop()
        return "" if marks or self.header.delimiter == ";" else None

    def __iter__(self) -> Iterator[Row]:
        """Yields the rows. One with too many fields is refused; a trace, which skips it, uses `cells`."""
        width = len(self.header.cells)
        for line, cells in self.cells(self.notes, self.skipped):
            if "".join(cells[width:]).strip():
                hint = (
                    ": put quotes around a value that holds a comma" if self.header.delimiter == "," else ""
                )
                raise InputError(f"{len(cells)} fields, but the header has {width}{hint}", self.path, line)
            cells += [""] * (width - len(cells))
            yield Row(self, line, {role: cells[index].strip() for role, index in self.columns.items()})

    def cells(
        self, notes: list[str] | None, skipped: Counter[str], on_progress: OnProgress | None = None
    ) -> Iterator[tuple[int, list[str]]]:
        """Each row as it is, with its line. Empty rows, comments and repeats of the header are left out."""
        header = self.header
        blocks = text_blocks(self.path, notes, on_progress)
        lines = islice(chain.from_iterable(block.split("\n")[:-1] for block in blocks), header.lines, None)
        reader = csv.reader(_uncommented(lines, skipped), delimiter=header.delimiter, skipinitialspace=True)
        names, line = list(header.cells), header.lines + 1
        try:
            for cells in reader:
                following = header.lines + reader.line_num + 1
                if following > line + 1:
                    self._check_quotes(cells, line)
                if cells and (cells[0].strip() or "".join(cells).strip()) and cells != names:
                    yield line, cells
                line = following
        except csv.Error as error:
            raise InputError(
                f"a quote is not closed, or a field is too long ({error})", self.path, line
            ) from None

    def _check_quotes(self, cells: list[str], line: int) -> None:
        """A remark may run over several lines, but a quote that was left open must not swallow rows."""
        for index, cell in enumerate(cells):
            rest = cell.partition("\n")[2]
            if rest.strip() and (
                index in self.columns.values()
                or rest.count(self.header.delimiter) >= len(self.header.cells) - 1
            ):
                raise InputError("a quote is not closed in this line", self.path, line)


def _uncommented(lines: Iterator[str], skipped: Counter[str]) -> Iterator[str]:
    for line in lines:
        if line[:1] == "#":
            skipped["comments"] += 1
            line = ""
        yield line + "\n"


@dataclass(frozen=True)
class Row:
    table: Table
    line: int
    values: dict[str, str]  # by role

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.table.path, self.line)

    def text(self, role: str) -> str:
        if not self.values.get(role):
            raise self.error(f"the {role} is missing")
        return self.values[role]

    def read(self, role: str, parse: Callable[[str], Value]) -> Value:
        text = self.text(role)
        try:
            return parse(text)
        except InputError as error:
            raise self.error(error.cause if role in error.cause else f"{role}: {error.cause}") from None
