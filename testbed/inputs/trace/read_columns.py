"""Reads a table of requests in memory, a whole column at a time.

It gives the Trace that the same table gives as a CSV file. But it refuses a row that a file would skip as
damaged, because the user has the table at hand and can mend it.
"""

from __future__ import annotations

import csv
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, located, quoted
from testbed.inputs import limits
from testbed.inputs.labels import Labels
from testbed.inputs.python_values import as_text
from testbed.inputs.trace.batch import UNKNOWN_SIZE, Columns
from testbed.inputs.trace.cells import (
    BATCH_ROWS,
    CellParser,
    is_other_method,
    is_other_status,
    split_request,
    with_query,
)
from testbed.inputs.trace.collector import Collector
from testbed.inputs.trace.reading import NO_COUNT, NO_SIZE, NOT_200, NOT_GET, WRITES, Reading
from testbed.inputs.trace.request_columns import RequestColumns, TextColumn
from testbed.inputs.trace.times import seconds_of_durations
from testbed.inputs.trace.trace import Trace
from testbed.inputs.units import decimal_mark_of
from testbed.model.arrays import Floats, Ints
from testbed.model.settings import WorkloadSettings

Value = TypeVar("Value")
Mask = NDArray[np.bool_]

BAD = -1  # in place of a size or a count
ROWS_AT_ONCE = 100_000


def read_columns(
    table: RequestColumns, settings: WorkloadSettings, stations: Sequence[str] | None = None
) -> tuple[Trace, Ints]:
    """The trace, and the size that each of its requests gave."""
    reading = Reading(table.place, settings, None if stations is None else Labels(stations, "station"))
    return _ColumnReader(table, reading).read()


class _ColumnReader:
    def __init__(self, table: RequestColumns, reading: Reading) -> None:
        self._table, self._reading = table, reading
        mark = self._decimal_mark()
        with located(table.place):
            self._parser = CellParser(table.header, reading.stations, lambda: mark)

    def read(self) -> tuple[Trace, Ints]:
        table, reading = self._table, self._reading
        header = table.header
        reading.use_columns({role: header.name_of(role) for role in header.columns}, table.notes)
        role = reading.owner_role

        items, other_method = self._items_and_methods()
        sizes, counts = self._sizes(), self._counts()
        rows = self._rows_that_count(other_method, sizes, counts)
        for row in rows[sizes[rows] == BAD][:1]:
            self._parsed(row, "size", self._size, self._size_text(row))
        for row in rows[counts[rows] == BAD][:1]:
            self._parsed(row, "count", self._parser.count, table.texts["count"].text(row))
        items = items.take(rows)
        if "" in items.texts or max(map(len, items.texts), default=0) > csv.field_size_limit():
            self._parse_each(items, rows, "item", _checked_item)
        if "query" in table.texts:
            items = items.joined(table.texts["query"].take(rows), with_query)
        if "host" in table.texts:
            items = table.texts["host"].take(rows).joined(items, reading.hosts.item)
        owners = table.texts[role].take(rows) if role else None
        if owners is not None and role == "station":
            labels = self._parse_each(owners, rows, role, lambda text: self._parser.station(_present(text)))
            owners = TextColumn(owners.codes, labels)
        times = self._times(rows)
        reading.check_skipped(len(rows), "row")

        collector = Collector(reading)
        for start in range(0, len(rows), ROWS_AT_ONCE):
            part = slice(start, start + ROWS_AT_ONCE)
            if reading.wanted != 0:
                repeats = counts[rows[part]] if "count" in table.texts else None
                names = None if owners is None else owners.cells(part)
                collector.add(Columns(times[part], names, items.cells(part), sizes[rows[part]], repeats))
        return collector.finish("table in memory"), collector.request_sizes

    def _decimal_mark(self) -> str | None:
        """The mark that the sizes prove, if they are text."""
        if "size" not in self._table.texts:
            return "."
        texts = self._table.texts["size"].texts
        marks = {decimal_mark_of(text) for text in texts if not text.isdigit()} - {None}
        return "" if len(marks) > 1 else next(iter(marks), None)

    def _failing(self, role: str, test: Callable[[str], bool]) -> Mask:
        column = self._table.texts.get(role)
        return np.zeros(self._table.rows, bool) if column is None else column.where(test)

    def _items_and_methods(self) -> tuple[TextColumn, Mask]:
        """Each row's item, and whether its method is another than GET."""
        items, other_method = self._table.texts["item"], self._failing("method", is_other_method)
        if not self._parser.items_are_requests:
            return items, other_method
        in_item = items.where(lambda text: is_other_method(split_request(text)[0]))
        other_method = np.where(items.where(lambda text: " " in text), in_item, other_method)
        return items.changed(lambda text: split_request(text)[1] if " " in text else text), other_method

    def _sizes(self) -> Ints:
        """Each row's bytes. A bad size is only marked here, because its row may not count."""
        if "size" in self._table.texts:
            return _marked(self._table.texts["size"], self._size)
        if "size" not in self._table.numbers:
            return np.full(self._table.rows, UNKNOWN_SIZE)
        numbers = self._table.numbers["size"]
        if self._parser.sizes_are_bytes:
            is_good = (numbers >= 0) & (numbers <= limits.ITEM_BYTES) & (numbers == np.floor(numbers))
            return np.where(is_good, numbers, BAD).astype(np.int64)
        distinct, codes = np.unique(numbers, return_inverse=True)
        return _marked(TextColumn(codes.astype(np.int32), list(map(as_text, distinct.tolist()))), self._size)

    def _size_text(self, row: int) -> str:
        column = self._table.texts.get("size")
        return as_text(self._table.numbers["size"][row]) if column is None else column.text(row)

    def _size(self, text: str) -> int:
        if self._parser.sizes_are_bytes and text.isdecimal() and len(text) < 14:
            return int(text)
        size = self._parser.size(_present(text))
        if size is None:
            raise InputError(f"{quoted(text)} is not a size, such as 1500 or 20MB")
        return size

    def _counts(self) -> Ints:
        column = self._table.texts.get("count")
        return np.ones(self._table.rows, np.int64) if column is None else _marked(column, self._parser.count)

    def _rows_that_count(self, other_method: Mask, sizes: Ints, counts: Ints) -> Ints:
        """The numbers of the rows that are requests, as far as they are read. The others are counted."""
        reasons = {
            NOT_GET: other_method,
            NOT_200: self._failing("status", is_other_status),
            WRITES: self._failing("operation", self._reading.is_write),
            NO_COUNT: counts == 0,
            NO_SIZE: (sizes == 0) & ("size" in self._table.header.columns),
        }
        kept = np.ones(self._table.rows, bool)
        for mask in reasons.values():
            mask &= kept
            kept &= ~mask
        rows, end, wanted = np.flatnonzero(kept), self._table.rows, self._reading.wanted
        if wanted is not None and (last := np.searchsorted(np.cumsum(np.abs(counts[rows])), wanted)) < len(
            rows
        ):
            end = (rows[last] // BATCH_ROWS + 1) * BATCH_ROWS
        for first, reason in sorted(
            (int(mask.argmax()), why) for why, mask in reasons.items() if mask[:end].any()
        ):
            self._reading.skip(reason, first, int(reasons[reason][:end].sum()))
        return rows[: np.searchsorted(rows, end)]

    def _times(self, rows: Ints) -> Floats:
        """The seconds of these rows, with NaN where they are unknown."""
        table = self._table
        role = next((role for role in ("time", "date") if role in table.header.columns), None)
        if role is None:
            return np.full(len(rows), np.nan)
        if role not in table.numbers:
            return self._times_from_text(rows, role)
        times = table.numbers[role][rows]
        if times.dtype.kind == "M":
            return seconds_of_durations(times - np.datetime64(0, "s"))
        if times.dtype.kind == "m":  # With a date beside it, this is the time of day.
            return seconds_of_durations(times) + (
                self._times_from_text(rows, "date") if "date" in table.texts else 0
            )
        for wrong in np.flatnonzero((times < 0) | (times > 1e200))[:1]:
            self._parsed(
                rows[wrong], role, lambda text: self._parser.time("", text), repr(float(times[wrong]))
            )
        return times * self._parser.seconds_a_tick

    def _times_from_text(self, rows: Ints, role: str) -> Floats:
        blank = TextColumn(np.zeros(self._table.rows, np.int32), [""])
        dates, clocks = (self._table.texts.get(name, blank) for name in ("date", "time"))
        pairs = dates.take(rows).joined(clocks.take(rows), "{}\0{}".format)

        def seconds(pair: str) -> float:
            return self._parser.time(*pair.split("\0", 1))

        return np.array(self._parse_each(pairs, rows, role, seconds), np.float64)[pairs.codes]

    def _parse_each(
        self, column: TextColumn, rows: Ints, role: str, parse: Callable[[str], Value]
    ) -> list[Value]:
        """Parses each distinct text of a column that holds only `rows`. An error names the first bad row."""
        parsed: list[Value] = []
        try:
            for text in column.texts:
                parsed.append(parse(text))
        except InputError as error:
            raise self._error(rows[np.argmax(column.codes == len(parsed))], role, error) from None
        return parsed

    def _parsed(self, row: int, role: str, parse: Callable[[Any], Value], cell: Any) -> Value:
        try:
            return parse(cell)
        except InputError as error:
            raise self._error(row, role, error) from None

    def _error(self, row: int, role: str, error: InputError) -> InputError:
        column = quoted(self._table.header.name_of(role))
        return InputError(
            f"row {row}, column {column}: {error.cause.removeprefix(f'{role}: ')}", self._table.place
        )


def _marked(column: TextColumn, parse: Callable[[str], int]) -> Ints:
    def parsed(text: str) -> int:
        try:
            return parse(text)
        except InputError:
            return BAD

    return np.array(list(map(parsed, column.texts)), np.int64)[column.codes]


def _present(text: str) -> str:
    if not text:
        raise InputError("the value is missing: fill it in, or drop the row")
    return text


def _checked_item(text: str) -> None:
    if len(_present(text)) > csv.field_size_limit():
        raise InputError(f"the id is longer than {csv.field_size_limit():,} characters, which is the limit")
