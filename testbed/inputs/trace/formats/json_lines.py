"""Logs with one JSON object on each line, as nginx, Caddy and Traefik write them.

A nested field is a column with a dotted name, such as `request.uri`.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from testbed.errors import InputError, listed, located
from testbed.inputs import limits
from testbed.inputs.files.header import Header, role_of
from testbed.inputs.files.text import encoding_of, first_lines
from testbed.inputs.registry import Evidence, Format, Sample
from testbed.inputs.trace.batch import Batch
from testbed.inputs.trace.log_lines import numbered_lines
from testbed.inputs.trace.reading import UNREADABLE, Reading
from testbed.inputs.trace.roles import SAMPLE_ROWS, TRACE, header_of_names
from testbed.inputs.trace.rows import RowParser, row_batches

Field = tuple[str, ...]  # the keys that lead to a value

# Numbers stay as they are written, as in any other table.
_decode = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, strict=False).decode
# Fields under these keys describe something other than the request and its answer.
_ASIDE = re.compile(r"(?i).*(header|tls|upstream|agent|geo|file|process|kubernetes|labels).*")
_UPLOAD = re.compile(r"(?i)(.*\.)?req(uest)?\.(?!.*resp).*")
_ADDRESS_AND_PORT = re.compile(r"(\d+\.\d+\.\d+\.\d+):\d+|\[(.+)\]:\d+")
_UNENCODABLE = re.compile("[\0\ud800-\udc7f\udd00-\udfff]")


def read_json_lines(reading: Reading) -> Iterator[Batch]:
    with located(reading.path):
        sample = list(filter(None, map(_record, first_lines(reading.path, SAMPLE_ROWS))))
        fields = _fields(sample)
        header = _header(fields, reading.settings.columns or {})
    parser = RowParser(
        reading, header, [[_cell(record, field) for field in fields] for record in sample[:100]]
    )
    used = [(index, fields[index]) for index in parser.header.columns.values()]
    client = parser.header.columns.get("client")
    for lines in numbered_lines(reading):
        rows = []
        for line, text in lines:
            try:
                record = _record(text)
            except InputError as error:
                raise InputError(error.cause, reading.path, line) from None
            cells = [""] * len(fields)
            for index, field in used:
                cells[index] = _cell(record, field)
            if client is not None and (address := _ADDRESS_AND_PORT.fullmatch(cells[client])):
                cells[client] = address[1] or address[2]  # Each connection has another port.
            if cells[parser.header.columns["item"]]:
                rows.append((parser, line, cells))
            else:
                reading.skip("not a request" if record else UNREADABLE, line)
        yield from row_batches(reading, rows)


def _record(line: str) -> dict[str, Any] | None:
    try:
        record = _decode(line)
    except ValueError:
        return None
    except RecursionError:
        raise _too_deep() from None
    return record if isinstance(record, dict) else None


def _too_deep() -> InputError:
    return InputError(f"a record is nested more than {limits.NESTING} deep, which is the limit")


def _fields(records: list[dict[str, Any]]) -> list[Field]:
    """Every field that some record has, with the least nested first."""

    def leaves(record: dict[str, Any], above: Field) -> Iterator[Field]:
        if len(above) >= limits.NESTING:
            raise _too_deep()
        for key, value in record.items():
            yield from leaves(value, (*above, key)) if isinstance(value, dict) else [(*above, key)]

    return sorted(dict.fromkeys(field for record in records for field in leaves(record, ())), key=len)


def _header(fields: list[Field], mapped: dict[str, str]) -> Header:
    names = [".".join(field) for field in fields]
    asked = {column.casefold() for column in mapped.values()}
    short: dict[str, None] = {}
    for name in names:
        brief = name if name.casefold() in asked else _short_name(name)
        short[brief if brief not in short else f"{name} ({len(short)})"] = None
    header = header_of_names(list(short), mapped, f"its fields are {listed(names, 20)}")
    return replace(header, cells=names)


def _short_name(name: str) -> str:
    """The longest end of a dotted name that has a role: `uri` for `message.req.uri`."""
    parts = name.split(".")
    for start in range(len(parts)):
        end = ".".join(parts[start:])
        role = role_of(end, TRACE)
        if start and (_ASIDE.fullmatch(".".join(parts[:-1])) or end in ("id", "count")):
            break
        if role and not (role == "size" and _UPLOAD.fullmatch(name)):
            return end
    return name


def _cell(value: Any, field: Field) -> str:
    for key in field:
        value = value.get(key) if isinstance(value, dict) else None
    if isinstance(value, list) and value:  # Caddy gives each HTTP header as a list.
        value = value[0]
    if not isinstance(value, str):
        return ""
    return value if value.isprintable() else _UNENCODABLE.sub("\ufffd", value)


def _object_lines(sample: Sample) -> int:
    """A topology may be JSON too: on a single line, or with a first line that does not close."""
    if encoding_of(sample.head) is None:
        return 0
    lines = [line.strip() for line in sample.lines if line.strip()]
    with located(sample.path):
        records = list(filter(None, (_record(line) for line in lines if line[0] == "{")))
        if not records or (re.match(r"\{|\[\s*(\{|$)", lines[0]) and not _record(lines[0])):
            return 0
        if len(records) == 1:
            return {role_of(_short_name(".".join(field)), TRACE) for field in _fields(records)} >= {
                "item",
                "size",
            }
    return len(records) if len(records) >= len(lines) / 2 else 0


FORMAT = Format(
    "JSON Lines",
    read_json_lines,
    signs={Evidence.SIGNATURE: _object_lines},
    keys=("jsonl", "json", "ndjson"),
    options=("columns",),
)
