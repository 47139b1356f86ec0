"""A trace as CSV or TSV. Its columns are recognised by name, or mapped in the scenario."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from operator import itemgetter

from testbed.errors import InputError, located
from testbed.inputs import limits
from testbed.inputs.files.table import Table
from testbed.inputs.registry import Evidence, Format, has_header
from testbed.inputs.trace.cells import (
    BATCH_ROWS,
    TRACE,
    CellParser,
    is_other_method,
    is_other_status,
    owner_role,
    split_request,
    used_columns,
)
from testbed.inputs.trace.reading import NO_SIZE, NOT_200, NOT_GET, UNREADABLE, Batch, Reading, Record


def read_trace_table(reading: Reading) -> Iterator[Batch]:
    table = Table(reading.path, TRACE, reading.settings.columns)
    rows = _RowParser(table, reading)
    batch = []
    for number, (line, cells) in enumerate(table.cells(None, reading.skipped, reading.on_progress), 1):
        try:
            record = rows.record(cells)
        except InputError as error:
            raise InputError(error.cause, reading.path, line) from None
        if isinstance(record, str):
            reading.skip(record, line)
        else:
            batch.append(record)
        if number % BATCH_ROWS == 0:
            yield batch
            batch = []
    yield batch


class _RowParser:
    """Plain cells are parsed in place, for speed. The others go to the CellParser, and are remembered."""

    def __init__(self, table: Table, reading: Reading) -> None:
        self._table, header = table, table.header
        with located(table.path):
            columns = used_columns(header, reading.settings)
        reading.owner_role = owner_role(columns)
        reading.columns = {role: header.name_of(role) for role in columns}
        reading.has_times = self._has_times = "time" in columns or "date" in columns
        if reading.owner_role is None:
            table.note_unused_columns()
        reading.notes += table.notes
        self._has_stations = reading.owner_role == "station"
        self._least_fields = max(columns.values()) + 1
        self._most_fields = len(header.cells) if header.delimiter == "," else limits.LINE_CHARACTERS
        # A role with no column reads the empty cell that `record` appends.
        roles = ("time", "date", reading.owner_role or "", "item", "size", "method", "status")
        self._pick = itemgetter(*(columns.get(role, -1) for role in roles))

        with located(table.path, header.lines):
            parser = CellParser(header, reading.stations, lambda: table.mark)
        self._in_bytes, self._tick = parser.sizes_are_bytes, parser.seconds_a_tick
        self._items_are_requests = parser.items_are_requests
        self._station = lru_cache(maxsize=2 * limits.STATIONS)(parser.station)
        self._size = lru_cache(maxsize=100_000)(parser.size)
        self._time = lru_cache(maxsize=16)(parser.time)

    def record(self, cells: list[str]) -> Record | str:
        """The row's request, or the reason to leave it out."""
        if len(cells) < self._least_fields:
            return "too few fields"
        if len(cells) > self._most_fields and "".join(cells[self._most_fields :]).strip():
            return "more fields than the header"
        cells.append("")
        time, date, owner, item, size, method, status = map(str.strip, self._pick(cells))
        if self._items_are_requests and " " in item:
            method, item = split_request(item)
        if method and method != "GET" and is_other_method(method):
            return NOT_GET
        if status and status != "200" and is_other_status(status):
            return NOT_200
        length = int(size) if self._in_bytes and size.isdecimal() and len(size) < 14 else self._size(size)
        if not length or not item:
            return NO_SIZE if length == 0 else UNREADABLE
        if self._has_stations:
            if not owner:
                return "no station"
            owner = self._station(owner)
        if date or not time.replace(".", "", 1).isdecimal() or (self._table.mark == "," and "." in time):
            return self._time(date, time) if self._has_times else 0.0, owner, item, length
        return float(time[:30]) * self._tick, owner, item, length


FORMAT = Format(
    "trace table",
    read_trace_table,
    signs={
        Evidence.SETTING: lambda sample: bool(sample.columns and sample.lines),
        Evidence.HEADER: has_header(TRACE),
    },
    layout=TRACE,
)
