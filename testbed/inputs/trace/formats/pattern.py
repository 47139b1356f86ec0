"""Any log with one request on each line, through the named groups of workload.pattern."""

from __future__ import annotations

import re
from collections.abc import Iterator

from testbed.errors import InputError, listed, located
from testbed.inputs.files.text import first_lines
from testbed.inputs.registry import Evidence, Format
from testbed.inputs.trace.batch import Batch
from testbed.inputs.trace.log_lines import numbered_lines
from testbed.inputs.trace.reading import Reading
from testbed.inputs.trace.roles import SAMPLE_ROWS, header_of_names
from testbed.inputs.trace.rows import RowParser, row_batches


def read_by_pattern(reading: Reading) -> Iterator[Batch]:
    if reading.settings.pattern is None:
        raise InputError("this format needs workload.pattern", reading.path)
    pattern = re.compile(reading.settings.pattern)
    names = list(pattern.groupindex)

    def cells(line: str) -> list[str]:
        match = pattern.search(line)
        return list(match.groupdict("").values()) if match else []

    with located(reading.path, what="workload.pattern"):
        if not names:
            raise InputError(r"it has no named group, such as (?P<item>\S+)")
        header = header_of_names(names, reading.settings.columns or {}, f"its groups are {listed(names, 12)}")
    sample = list(filter(None, map(cells, first_lines(reading.path, SAMPLE_ROWS))))
    parser = RowParser(reading, header, sample)
    for lines in numbered_lines(reading):
        rows = []
        for line, text in lines:
            if row := cells(text):
                rows.append((parser, line, row))
            else:
                reading.skip("not matching workload.pattern", line)
        yield from row_batches(reading, rows)


FORMAT = Format(
    "workload.pattern",
    read_by_pattern,
    signs={Evidence.PATH: lambda sample: sample.pattern is not None},
    keys=("pattern",),
    options=("columns", "pattern"),
)
