"""A trace as a table. Its columns are recognised by name, or mapped in the scenario."""

from __future__ import annotations

from testbed.inputs.files.header import find_header
from testbed.inputs.registry import Evidence, Format, Sample, has_header
from testbed.inputs.trace.roles import TRACE
from testbed.inputs.trace.table_batches import table_batches


def _names_item_and_size(sample: Sample) -> bool:
    header = find_header(sample.lines, TRACE)
    return header is not None and "size" in header.columns


FORMAT = Format(
    "trace table",
    table_batches,
    signs={
        Evidence.SETTING: lambda sample: bool(sample.columns and sample.lines),
        Evidence.HEADER: _names_item_and_size,
        Evidence.PART_HEADER: has_header(TRACE),
    },
    keys=("table", "csv", "tsv", "w3c", "parquet", "xlsx"),
    options=("columns",),
    layout=TRACE,
)
