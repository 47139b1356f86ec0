"""Writes a trace as the CSV table that reads back as the same requests."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from testbed.inputs.trace.batch import UNKNOWN_SIZE
from testbed.inputs.trace.trace import Trace
from testbed.model.arrays import Ints
from testbed.output import writing

ROWS_AT_ONCE = 100_000


def write_requests(path: Path, trace: Trace, sizes: Ints, stations: Sequence[str] | None) -> None:
    """`sizes` has each request's size, and `stations` the station of each of the trace's owners."""
    item_cells = [_cell(item) for item in trace.items]
    station_cells = [_cell(station) for station in stations or ()]
    with writing(path) as file:
        for start in range(0, len(sizes), ROWS_AT_ONCE):
            rows = slice(start, start + ROWS_AT_ONCE)
            columns: dict[str, Iterable[str]] = {}
            if trace.times is not None:
                columns["time"] = map(repr, trace.times[rows].tolist())
            if stations is not None:
                columns["station"] = map(station_cells.__getitem__, trace.owner_numbers[rows].tolist())
            columns["item"] = map(item_cells.__getitem__, trace.item_numbers[rows].tolist())
            if sizes[0] != UNKNOWN_SIZE:
                columns["size"] = map(str, sizes[rows].tolist())
            lines = [",".join(columns)] if start == 0 else []
            lines += map(",".join, zip(*columns.values(), strict=True))
            file.write(("\n".join(lines) + "\n").encode())


def _cell(text: str) -> str:
    """Quotes also keep a row that starts with # from being read as a comment."""
    return text if text.isalnum() else '"' + text.replace('"', '""') + '"'
