"""Reads a table of requests from a file: its clean blocks fast, and the others row by row."""

from __future__ import annotations

import math
from collections.abc import Iterator

from testbed.inputs.files.header import Header, sample_rows
from testbed.inputs.files.table import Cursor, Table
from testbed.inputs.files.text import first_lines
from testbed.inputs.trace.batch import Columns
from testbed.inputs.trace.reading import Reading
from testbed.inputs.trace.roles import SAMPLE_ROWS, TRACE
from testbed.inputs.trace.rows import Batcher, RowParser

BLOCK_CHARACTERS = 1 << 20
LEAST_FAST_CHARACTERS = 1 << 16  # Fewer are read sooner than pyarrow's functions are loaded.


def table_batches(reading: Reading, header: Header | None = None) -> Iterator[Columns]:
    """A format whose columns are fixed gives its own `header`."""
    table = Table(reading.path, TRACE, reading.settings.columns, header)
    reading.notes += table.notes
    cursor = Cursor(table, None, reading.skipped, reading.on_progress, BLOCK_CHARACTERS)
    header, sample = table.header, sample_rows(first_lines(reading.path, SAMPLE_ROWS), table.header)
    parser, batcher = RowParser(reading, header, sample, lambda: table.mark), Batcher(reading)

    def follow_fields() -> RowParser:
        nonlocal header, parser
        if cursor.header is not header:
            header, parser = cursor.header, RowParser(reading, cursor.header, [], lambda: table.mark)
        return parser

    for first, text in cursor.blocks:
        batch = None
        if len(text) >= LEAST_FAST_CHARACTERS:
            from testbed.inputs.trace.clean_block import read_clean_block

            # The block that reaches workload.limit is read by rows, so that the reading ends at the same one.
            most = (reading.wanted or math.inf) - len(batcher)
            batch = read_clean_block(text, first, cursor.delimiter, follow_fields(), most)
        if batch is None:
            yield from batcher.add((follow_fields(), line, cells) for line, cells in cursor.rows(first, text))
        else:
            yield batcher.flush()
            batcher.rows += cursor.line - first
            yield batch
    yield batcher.flush()
