"""The rows of a file of bare columns, without what spreadsheets and people put around them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

from testbed.inputs.files.header import split_line
from testbed.inputs.files.text import content_lines
from testbed.inputs.registry import Sample

_NO_ROW = re.compile(r'[\s,;"]*|%.*|sep=.?|```\w*')


def file_rows(path: Path, notes: list[str]) -> list[tuple[int, str]]:
    """Each row's line, and its text."""
    return _rows(content_lines(path, notes), notes)


def first_rows(sample: Sample) -> list[str]:
    return [row for _, row in _rows(enumerate(sample.rows), [])]


def _rows(lines: Iterable[tuple[int, str]], notes: list[str]) -> list[tuple[int, str]]:
    rows = [(number, line) for number, line in lines if not _NO_ROW.fullmatch(line)]
    delimiter = next((each for each in ";\t," for _, row in rows[:10][-1:] if each in row), " ")
    is_full = [sum(map(bool, split_line(row, delimiter))) > 1 for _, row in rows[:10]]
    if titles := is_full.index(True) if any(is_full) else 0:
        notes.append(f"{titles} line{'s' * (titles > 1)} above the table taken as a title")
    return rows[titles:]
