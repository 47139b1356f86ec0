"""The per-request CSV, formatted by compiled code so that millions of rows stay cheap."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numba import njit
from numpy.typing import NDArray

from testbed.model.arrays import Floats, Ints
from testbed.output import writing
from testbed.results.files import csv_cell
from testbed.results.tables import Labelled

BLOCK_BYTES = 1 << 23
NUMBER_WIDTH = 28  # a sign, 19 digits, a point, 6 decimals and a comma
COMMA, NEWLINE, POINT, MINUS, ZERO = b",\n.-0"


def write_columns(path: Path, columns: Mapping[str, NDArray | Labelled]) -> None:
    # All labels go into one table, and a labelled column becomes positions in it.
    encoded: list[bytes] = []
    arrays = []
    for column in columns.values():
        if isinstance(column, Labelled):
            encoded.append(b"")  # for the code -1
            arrays.append(column.codes.astype(np.int64) + len(encoded))
            encoded += [csv_cell(label).encode() for label in column.labels]
        else:
            arrays.append(column)
    is_label = np.array([isinstance(column, Labelled) for column in columns.values()])
    letters = np.frombuffer(b"".join(encoded), np.uint8)
    starts = np.cumsum([0, *map(len, encoded)])
    widest = len(columns) * NUMBER_WIDTH + int(is_label.sum() * np.diff(starts).max())
    block = max(BLOCK_BYTES // widest, 1)
    buffer = np.empty(block * widest, np.uint8)
    with writing(path) as file:
        file.write(",".join(columns).encode() + b"\n")
        for start in range(0, len(arrays[0]), block):
            cells = np.array([column[start : start + block] for column in arrays], np.float64)
            file.write(buffer[: _format_rows(cells, is_label, letters, starts, buffer)].data)


@njit(cache=True, nogil=True)
def _format_rows(
    cells: Floats,
    is_label: NDArray[np.bool_],
    letters: NDArray[np.uint8],
    starts: Ints,
    out: NDArray[np.uint8],
) -> int:
    end = 0
    for row in range(cells.shape[1]):
        for column in range(cells.shape[0]):
            value = cells[column, row]
            if is_label[column]:
                for position in range(starts[int(value)], starts[int(value) + 1]):
                    out[end] = letters[position]
                    end += 1
            elif abs(value) < 2.0**63:  # NaN leaves the cell empty
                if value < 0:
                    out[end] = MINUS
                    end += 1
                whole = int(abs(value))
                millionths = int((abs(value) - whole) * 1e6 + 0.5)
                end = _put_digits(whole + millionths // 10**6, 1, out, end)
                if millionths % 10**6:
                    out[end] = POINT
                    end = _put_digits(millionths, 6, out, end + 1)
                    while out[end - 1] == ZERO:
                        end -= 1
            out[end] = COMMA
            end += 1
        out[end - 1] = NEWLINE
    return end


@njit(cache=True, nogil=True, inline="always")
def _put_digits(number: int, width: int, out: NDArray[np.uint8], start: int) -> int:
    """Writes at least `width` digits, and returns where they end."""
    length, limit = 1, 10
    while length < 19 and number >= limit:
        length, limit = length + 1, limit * 10
    end = start + max(length, width)
    for position in range(end - 1, start - 1, -1):
        out[position] = ZERO + number % 10
        number //= 10
    return end
