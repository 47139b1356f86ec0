"""A trace as CSV or TSV, with columns recognised by name or mapped in the scenario."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from operator import itemgetter

from testbed.errors import InputError, located, quoted
from testbed.inputs import limits, units
from testbed.inputs.files.header import Layout
from testbed.inputs.files.table import Table
from testbed.inputs.files.text import UNKNOWN_CODE_PAGE, as_western
from testbed.inputs.labels import clean_label
from testbed.inputs.trace.batch import NO_SIZE, NOT_200, NOT_GET, UNREADABLE, Batch, Reading, Record
from testbed.inputs.trace.formats.logs import split_request
from testbed.inputs.trace.times import parse_stamp

BATCH_ROWS = 2_000

_ID = "(_?(id|name))?"
STATION_NAMES = f"station{_ID} base_?station{_ID} bs{_ID} cell{_ID} site{_ID} node{_ID}"
CLIENT_NAMES = (
    f"client{_ID} (client|c|remote|src|source)_?(ip|addr|address|host) user{_ID} ip(_?addr(ess)?)? "
    f"(ue|device|subscriber){_ID} host"
)
ITEM_NAMES = (
    f"item{_ID} (request_)?(url|uri|path) (obj|object|content|video|file){_ID} cs_uri(_stem)? "
    "key resource lbn request id"
)
SIZE_NAMES = (
    "size (item|obj|object|content|video|file|response|body)_?(size|bytes) bytes (body_)?bytes_sent sc_bytes "
    "(content_)?length"
)
TRACE = Layout(
    example="time,station,item,size",
    names={
        "time": "time time_?stamp ts date_?time (unix|epoch|clock)(_?time)? time_local seconds t",
        "date": "date",
        "station": STATION_NAMES,
        "item": ITEM_NAMES,
        "size": SIZE_NAMES,
        "client": CLIENT_NAMES,
        "method": "((http|request|cs)_)?method verb",
        "status": "((http|response|sc)_)?status(_?code)? response(_?code)?",
    },
    required=("item", "size"),
    numeric=("size", "time"),
)
_ROLES = ("time", "date", "owner", "item", "size", "method", "status")
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.I)


def trace_table(reading: Reading) -> Iterator[Batch]:
    table = Table(reading.path, TRACE, reading.mapped)
    rows = _Rows(table, reading)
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


class _Rows:
    def __init__(self, table: Table, reading: Reading) -> None:
        self._table, self._reading = table, reading
        columns, header = dict(table.columns), table.header
        if "time" not in columns and "rate" in (cell.lower() for cell in header.cells):
            raise InputError("has a rate column, so it is demand: name it as workload.demand", table.path)
        by_client = reading.prefers_clients or (
            "client" in reading.mapped and "station" not in reading.mapped
        )
        owners = ("client", "station") if by_client else ("station", "client")
        reading.owner = next((role for role in owners if role in columns), None)
        for role in owners:
            if role != reading.owner:
                columns.pop(role, None)
        reading.columns = {role: header.cells[index] or str(index + 1) for role, index in columns.items()}
        if reading.owner is None:
            table.note_unused_columns()
        reading.notes += table.notes
        self._needed = max(columns.values()) + 1
        self._width = len(header.cells) if header.delimiter == "," else limits.LINE_CHARACTERS
        self._timed = "time" in columns or "date" in columns
        self._size_unit = header.units.get("size", "")
        self._in_bytes = self._size_unit.lower() in ("", "b", "bytes")
        self._holds_requests = reading.columns["item"].lower() == "request"
        self._tick = 1.0
        if units.is_unit(unit := header.units.get("time", "")):
            with located(table.path, header.lines):
                self._tick = units.parse_duration(1, unit=unit)
        # A role with no column reads the empty cell that `record` appends.
        self._pick = itemgetter(
            *(columns.get(reading.owner or "" if r == "owner" else r, -1) for r in _ROLES)
        )
        self._station = lru_cache(maxsize=2 * limits.STATIONS)(self._read_station)
        self._size = lru_cache(maxsize=100_000)(self._read_size)
        self._time = lru_cache(maxsize=16)(self._read_time)

    def record(self, cells: list[str]) -> Record | str:
        """The row's request, or the reason to leave it out."""
        if len(cells) < self._needed:
            return "too few fields"
        if len(cells) > self._width and "".join(cells[self._width :]).strip():
            return "more fields than the header"
        cells.append("")
        time, date, owner, item, size, method, status = map(str.strip, self._pick(cells))
        if self._holds_requests and " " in item:
            method, item = split_request(item)
        if method and method.upper() != "GET":
            return NOT_GET
        # A status such as HIT says nothing against the request.
        if status != "200" and status[-1:].isdecimal() and not status.endswith(("/200", "200.0")):
            return NOT_200
        length = int(size) if self._in_bytes and size.isdecimal() and len(size) < 14 else self._size(size)
        if not length or not item:
            return NO_SIZE if length == 0 else UNREADABLE
        if self._reading.owner == "station":
            if not owner:
                return "no station"
            owner = self._station(owner)
        if date or not time.replace(".", "", 1).isdecimal() or (self._table.mark == "," and "." in time):
            return self._time(date, time) if self._timed else 0.0, owner, item, length
        return float(time[:30]) * self._tick, owner, item, length

    def _read_size(self, text: str) -> int | None:
        if text in ("", "-"):
            return 0
        if units.split_quantity(text) is None and not _NOT_FINITE.fullmatch(text):
            return None
        with located(None, what="size"):
            size = units.parse_size(text, self._table.mark, self._size_unit)
            if size > limits.ITEM_BYTES:
                raise InputError(
                    f"{quoted(text)} is over the limit of {units.format_size(limits.ITEM_BYTES)}"
                )
        return size

    def _read_time(self, date: str, time: str) -> float:
        seconds = parse_stamp(f"{date} {time}" if date and len(time) < 18 and ":" in time else time or date)
        number = units.split_quantity(time) if math.isnan(seconds) and time.count(".") < 2 else None
        if (number and not number[1]) or _NOT_FINITE.fullmatch(time):
            with located(None, what="time"):
                return (
                    units.parse_number(time, self._table.mark or ("," if "," in time else ".")) * self._tick
                )
        return seconds

    def _read_station(self, text: str) -> str:
        western = as_western(text)
        if western is None:
            raise InputError(UNKNOWN_CODE_PAGE)
        if self._reading.stations is None:
            return clean_label(western)
        try:
            return self._reading.stations.label(western)
        except InputError as error:
            column = quoted(self._reading.columns["station"])
            hint = f"To spread this column's values over the stations, set workload.columns.client = {column}"
            raise InputError(f"{error.cause}. {hint}") from None
