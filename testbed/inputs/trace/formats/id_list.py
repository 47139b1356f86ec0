"""One item's id on each line, perhaps under a header."""

from __future__ import annotations

import re
from collections.abc import Iterator

from testbed.inputs.files.header import Header, is_number, role_of
from testbed.inputs.registry import Evidence, Format, Sample
from testbed.inputs.trace.batch import Batch
from testbed.inputs.trace.reading import Reading
from testbed.inputs.trace.roles import TRACE
from testbed.inputs.trace.table_batches import table_batches

_ID = re.compile(r'"([^"]|"")*"|(/|\w+://)\S*|[^\s,;|{<\[]+')


def read_id_list(reading: Reading) -> Iterator[Batch]:
    sample = Sample(reading.path, "trace", reading.settings.columns or {})
    # No line of this format holds a tab, and a URL may hold any other delimiter.
    header = Header(0, "\t", [""], {"item": 0})
    if name := _header_name(sample):
        line = next(number for number, text in enumerate(sample.records, 1) if text.strip() == sample.rows[0])
        header = Header(line, "\t", [name], {"item": 0})
    return table_batches(reading, header)


def _header_name(sample: Sample) -> str:
    first, *others = [row.strip('"') for row in sample.rows] or [""]
    is_named = role_of(first, TRACE) == "item" and first[0].isalpha()
    is_odd = len(others) > 2 and all(map(is_number, others)) and re.fullmatch(r"[^\W\d]+", first)
    return (
        first if is_named or is_odd or first.casefold() == sample.columns.get("item", "").casefold() else ""
    )


def _has_one_column(sample: Sample) -> bool:
    return len(sample.rows) > 1 and all(_ID.fullmatch(row) and "::" not in row for row in sample.rows)


FORMAT = Format(
    "list of ids",
    read_id_list,
    signs={
        Evidence.SETTING: lambda sample: 2 * (set(sample.columns) == {"item"} and _has_one_column(sample)),
        Evidence.PART_HEADER: lambda sample: 2 * (_has_one_column(sample) and bool(_header_name(sample))),
        Evidence.GUESS: _has_one_column,
    },
    keys=("ids",),
    options=("columns",),
    doubt='it has no header, and each line is read as an item: workload.format = "ids" settles it',
)
