"""The per-request CSV, formatted a column at a time so that millions of rows stay cheap."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from testbed.inputs.arrow_arrays import from_numbers, from_texts, to_numbers
from testbed.output import writing
from testbed.results.files import csv_cell
from testbed.results.tables import Labelled

BLOCK_BYTES = 1 << 23
NUMBER_WIDTH = 28  # a sign, 19 digits, a point, 6 decimals and a comma
TEXT = pa.large_string()


def write_columns(path: Path, columns: Mapping[str, NDArray | Labelled]) -> None:
    labels, widest = {}, len(columns) * NUMBER_WIDTH
    for name, column in columns.items():
        if isinstance(column, Labelled):
            # The first label is for the code -1.
            labels[name] = from_texts(["", *map(csv_cell, column.labels)]).cast(TEXT)
            widest += pc.max(pc.binary_length(labels[name])).as_py()
    values = {name: each.codes if isinstance(each, Labelled) else each for name, each in columns.items()}
    block = max(BLOCK_BYTES // widest, 1)
    comma, line_end, nothing = from_texts([",", "\n", ""]).cast(TEXT)
    with writing(path) as file:
        file.write(",".join(columns).encode() + b"\n")
        for start in range(0, len(next(iter(values.values()))), block):
            parts = {name: column[start : start + block] for name, column in values.items()}
            cells = [
                labels[name].take(from_numbers(part + 1)) if name in labels else _formatted(part)
                for name, part in parts.items()
            ]
            cells[-1] = pc.binary_join_element_wise(cells[-1], nothing, line_end, null_handling="replace")
            rows = pc.binary_join_element_wise(*cells, comma, null_handling="replace")
            file.write(rows.buffers()[2][: to_numbers(pc.binary_length(rows), np.int64).sum()])


def _formatted(numbers: NDArray) -> pa.Array:
    """Up to six decimals, and never an exponent. NaN leaves the cell empty."""
    known = np.abs(numbers) < 2.0**63
    if known.all() and ((whole := numbers.astype(np.int64)) == numbers).all():
        return from_numbers(whole).cast(TEXT)
    given = pc.if_else(from_numbers(known.view(np.uint8)).cast(pa.bool_()), from_numbers(numbers), pa.NA)
    return pc.ascii_rtrim(pc.ascii_rtrim(given.cast(pa.decimal128(25, 6)).cast(TEXT), "0"), ".")
