"""The tolerant reader of requests in rows of cells, whatever format the cells came from."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from operator import itemgetter

from testbed.errors import InputError, located
from testbed.inputs import limits
from testbed.inputs.files.header import Header
from testbed.inputs.trace.batch import UNKNOWN_SIZE, Columns, Record
from testbed.inputs.trace.cells import (
    BATCH_ROWS,
    CellParser,
    is_other_method,
    is_other_status,
    split_request,
    with_query,
)
from testbed.inputs.trace.reading import NO_COUNT, NO_SIZE, NOT_200, NOT_GET, UNREADABLE, WRITES, Reading
from testbed.inputs.trace.roles import owner_role, settled_header


class RowParser:
    """Plain cells are parsed in place, for speed. The others go to the CellParser, and are remembered."""

    def __init__(
        self,
        reading: Reading,
        header: Header,
        sample: Sequence[Sequence[str]],
        mark: Callable[[], str | None] = lambda: ".",
    ) -> None:
        """`sample` has the first rows, and `mark` gives their decimal mark."""

        def values(index: int) -> list[str]:
            return [row[index] for row in sample if index < len(row)]

        with located(reading.source):
            header, notes = settled_header(header, reading.settings, values)
        self.reading, self.header, self.mark, columns = reading, header, mark, header.columns
        self.owner_role = owner_role(header)
        with located(reading.source, header.lines):
            reading.use_columns({role: header.name_of(role) for role in columns}, notes)
            self.cells = CellParser(header, reading.stations, mark)
        self._has_sizes = "size" in columns
        self._has_extras = bool(columns.keys() & {"operation", "count", "host", "query"})
        self._least_fields = max(columns.values()) + 1
        self._most_fields = len(header.cells) if header.delimiter == "," else limits.LINE_CHARACTERS
        # A role with no column reads the empty cell that `record` appends.
        roles = ("time", "date", self.owner_role or "", "item", "size", "method", "status")
        self._pick = itemgetter(*(columns.get(role, -1) for role in roles))
        self._pick_extras = itemgetter(
            *(columns.get(role, -1) for role in ("operation", "count", "host", "query"))
        )
        self.station = lru_cache(maxsize=2 * limits.STATIONS)(self.cells.station)
        self._size = lru_cache(maxsize=100_000)(self.cells.size)
        self._time = lru_cache(maxsize=16)(self.cells.time)

    def record(self, cells: list[str]) -> tuple[Record, int] | str:
        """The row's request and its count, or the reason to leave it out."""
        if len(cells) < self._least_fields:
            return "too few fields"
        if len(cells) > self._most_fields and "".join(cells[self._most_fields :]).strip():
            return "more fields than the header"
        cells.append("")
        time, date, owner, item, size, method, status = map(str.strip, self._pick(cells))
        if self.cells.items_are_requests and " " in item:
            method, item = split_request(item)
        if method and method != "GET" and is_other_method(method):
            return NOT_GET
        if status and status != "200" and is_other_status(status):
            return NOT_200
        count, host, query = 1, "", ""
        if self._has_extras:
            operation, written, host, query = map(str.strip, self._pick_extras(cells))
            if self.reading.is_write(operation):
                return WRITES
            if not (count := self.cells.count(written)):
                return NO_COUNT
        length = self.size(size) if self._has_sizes else UNKNOWN_SIZE
        if length == 0 and self._has_sizes:
            return NO_SIZE
        if length is None or not item:
            return UNREADABLE
        if self.owner_role == "station":
            if not owner:
                return "no station"
            owner = self.station(owner)
        if host or query:
            item = self.reading.hosts.item(host, with_query(item, query))
        return (self.seconds(date, time), owner, item, length), count

    def size(self, text: str) -> int | None:
        return (
            int(text)
            if self.cells.sizes_are_bytes and text.isdecimal() and len(text) < 14
            else self._size(text)
        )

    def seconds(self, date: str, time: str) -> float:
        if date or not time.replace(".", "", 1).isdecimal() or ("." in time and self.mark() == ","):
            return self._time(date, time) if date or time else math.nan
        return float(time[:30]) * self.cells.seconds_a_tick


class Batcher:
    """Gathers parsed rows, and gives a batch after every BATCH_ROWS rows of the file."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._records: list[Record] = []
        self._counts: list[int] = []
        self.rows = 0

    def add(self, rows: Iterable[tuple[RowParser, int, list[str]]]) -> Iterator[Columns]:
        """Each row comes with its parser and its line."""
        for parser, line, cells in rows:
            try:
                parsed = parser.record(cells)
            except InputError as error:
                raise InputError(error.cause, self._reading.source, line) from None
            if isinstance(parsed, str):
                self._reading.skip(parsed, line)
            else:
                self._records.append(parsed[0])
                self._counts.append(parsed[1])
            self.rows += 1
            if self.rows % BATCH_ROWS == 0:
                yield self.flush()

    def __len__(self) -> int:
        """The requests that wait for the next batch."""
        return sum(self._counts)

    def flush(self) -> Columns:
        batch = Columns.of(self._records, self._counts if len(self) > len(self._counts) else ())
        self._records, self._counts = [], []
        return batch


def row_batches(reading: Reading, rows: Iterable[tuple[RowParser, int, list[str]]]) -> Iterator[Columns]:
    batcher = Batcher(reading)
    yield from batcher.add(rows)
    yield batcher.flush()
