"""Writes and reads the JSON and the small CSV files of a results folder."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.inputs.files.text import read_text
from testbed.output import write_text

FORMAT = 1
Document = dict[str, Any]

# JSON strings hold no raw line ends, so this matches lists of numbers and nothing else.
NUMBER_LIST = re.compile(r"\[\n[-+.,\deE\s]+\]")
PLAIN_TEXT = re.compile(r"[\w/][\w/.:-]*")


def plain(size: float) -> float:
    """A whole count becomes a JSON integer."""
    return int(size) if float(size).is_integer() else float(size)


def write_json(path: Path, document: Mapping[str, object]) -> None:
    text = json.dumps(document, indent=1, allow_nan=False)
    write_text(path, NUMBER_LIST.sub(lambda match: "".join(match[0].split()), text) + "\n")


def read_json(path: Path) -> Document:
    try:
        document = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"not JSON: {error.msg}", path, error.lineno) from None
    except RecursionError:
        raise InputError("nested too deeply to be a cellcache result", path) from None
    if not isinstance(document, dict) or "format" not in document:
        raise InputError('not a cellcache result: it has no "format"', path)
    if document["format"] != FORMAT:
        raise InputError(f"this release reads format {FORMAT}, not {document['format']!r}: upgrade it", path)
    return document


def csv_cell(value: object) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(value, str) and PLAIN_TEXT.fullmatch(value):
        return value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return str(value)
    if _is_formula(value):
        value = "'" + value
    value = value.encode(errors="backslashreplace").decode()
    return '"' + value.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]|^ | $', value) else value


def cell_text(cell: str) -> str:
    """The label that `csv_cell` guarded."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def _is_formula(text: str) -> bool:
    return text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    write_text(path, "".join(",".join(map(csv_cell, row)) + "\n" for row in (header, *rows)))
