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
from testbed.inputs.catalogue import check_catalogue, item_labels
from testbed.inputs.labels import Labels
from testbed.inputs.python_values import as_text
from testbed.inputs.trace.cells import (
    BATCH_ROWS,
    CellParser,
    is_other_method,
    is_other_status,
    owner_role,
    split_request,
    used_columns,
)
from testbed.inputs.trace.reading import NO_SIZE, NOT_200, NOT_GET, Reading
from testbed.inputs.trace.request_columns import RequestColumns, TextColumn
from testbed.inputs.trace.times import seconds_from_start
from testbed.inputs.trace.trace import Trace
from testbed.inputs.units import decimal_mark_of
from testbed.model.arrays import Floats, Ints
from testbed.model.settings import WorkloadSettings

Value = TypeVar("Value")
Mask = NDArray[np.bool_]

BAD_SIZE = -1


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
        columns = used_columns(table.header, reading.settings)
        role = owner_role(columns)
        if role is None:
            reading.notes += table.header.unused_columns_note()

        items, other_method = self._items_and_methods()
        sizes = self._sizes()
        rows = self._rows_that_count(other_method, sizes)
        for row in rows[sizes[rows] == BAD_SIZE][:1]:
            self._parsed(row, "size", self._size, self._size_text(row))
        items = items.take(rows)
        if "" in items.texts or max(map(len, items.texts), default=0) > csv.field_size_limit():
            self._parse_each(items, rows, "item", _checked_item)
        owners = table.texts[role].take(rows) if role else TextColumn(np.zeros(len(rows), np.int32), [""])
        if role == "station":
            labels = self._parse_each(owners, rows, role, lambda text: self._parser.station(_present(text)))
            owners = owners.changed(dict(zip(owners.texts, labels, strict=True)).__getitem__)
        times = self._times(rows)
        reading.check_skipped(len(rows), "row")

        wanted = slice(reading.settings.limit)
        if len(rows[wanted]) < len(rows):
            items, owners = items.take(wanted), owners.take(wanted)
        request_sizes = sizes[rows[wanted]]
        check_catalogue(
            len(reading.stations.labels) if reading.stations else 1, len(items.texts), table.place
        )
        reading.check_length(len(request_sizes), len(owners.texts))
        largest = np.zeros(len(items.texts), np.int64)
        np.maximum.at(largest, items.codes, request_sizes)
        trace = Trace(
            source=table.place,
            format="table in memory",
            items=item_labels(items.texts),
            sizes=largest,
            item_numbers=items.codes,
            times=None if times is None else seconds_from_start(times[wanted], reading.notes),
            owner_role=role,
            owners=owners.texts,
            owner_numbers=owners.codes,
            columns={role: table.header.name_of(role) for role in columns},
            skipped=reading.skipped_by_reason(),
            notes=reading.notes,
        )
        return trace, request_sizes

    def _decimal_mark(self) -> str | None:
        """The mark that the sizes prove, if they are text."""
        if "size" in self._table.numbers:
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

        def size_or_mark(text: str) -> int:
            try:
                return self._size(text)
            except InputError:
                return BAD_SIZE

        if "size" in self._table.texts:
            column = self._table.texts["size"]
            return np.array([size_or_mark(text) for text in column.texts], np.int64)[column.codes]
        numbers = self._table.numbers["size"]
        if self._parser.sizes_are_bytes:
            is_good = (numbers >= 0) & (numbers <= limits.ITEM_BYTES) & (numbers == np.floor(numbers))
            return np.where(is_good, numbers, BAD_SIZE).astype(np.int64)
        distinct, codes = np.unique(numbers, return_inverse=True)
        return np.array([size_or_mark(as_text(number)) for number in distinct.tolist()], np.int64)[codes]

    def _size_text(self, row: int) -> str:
        column = self._table.texts.get("size")
        return (
            as_text(self._table.numbers["size"][row]) if column is None else column.texts[column.codes[row]]
        )

    def _size(self, text: str) -> int:
        if self._parser.sizes_are_bytes and text.isdecimal() and len(text) < 14:
            return int(text)
        size = self._parser.size(_present(text))
        if size is None:
            raise InputError(f"{quoted(text)} is not a size, such as 1500 or 20MB")
        return size

    def _rows_that_count(self, other_method: Mask, sizes: Ints) -> Ints:
        """The numbers of the rows that are requests, as far as they are read. The others are counted."""
        other_status = self._failing("status", is_other_status) & ~other_method
        no_size = (sizes == 0) & ~other_method & ~other_status
        rows = np.flatnonzero(~(other_method | other_status | no_size))
        limit, end = self._reading.settings.limit, self._table.rows
        if limit is not None and limit <= len(rows):
            end = (rows[limit - 1] // BATCH_ROWS + 1) * BATCH_ROWS
        reasons = {NOT_GET: other_method[:end], NOT_200: other_status[:end], NO_SIZE: no_size[:end]}
        for first, reason in sorted((int(mask.argmax()), why) for why, mask in reasons.items() if mask.any()):
            self._reading.skipped[reason] = int(reasons[reason].sum())
            self._reading.first_skipped[reason] = first
        return rows[: np.searchsorted(rows, end)]

    def _times(self, rows: Ints) -> Floats | None:
        """The seconds of these rows, with NaN where they are unknown."""
        table = self._table
        role = next((role for role in ("time", "date") if role in table.header.columns), None)
        if role is None:
            return None
        if role not in table.numbers:
            return self._times_from_text(rows, role)
        times = table.numbers[role][rows]
        if times.dtype.kind == "M":
            return _seconds(times - np.datetime64(0, "s"))
        if times.dtype.kind == "m":  # With a date beside it, this is the time of day.
            return _seconds(times) + (self._times_from_text(rows, "date") if "date" in table.texts else 0)
        for wrong in np.flatnonzero((times < 0) | (times > 1e200))[:1]:
            self._parsed(
                rows[wrong], role, lambda text: self._parser.time("", text), repr(float(times[wrong]))
            )
        return times * self._parser.seconds_a_tick

    def _times_from_text(self, rows: Ints, role: str) -> Floats:
        blank = TextColumn(np.zeros(self._table.rows, np.int32), [""])
        dates, clocks = (self._table.texts.get(name, blank) for name in ("date", "time"))
        pairs = dates.codes[rows].astype(np.int64) * len(clocks.texts) + clocks.codes[rows]
        distinct, firsts, codes = np.unique(pairs, return_index=True, return_inverse=True)

        def seconds(pair: int) -> float:
            date, clock = divmod(pair, len(clocks.texts))
            cells = dates.texts[date], clocks.texts[clock]
            return self._parser.time(*cells) if any(cells) else np.nan

        parsed = [
            self._parsed(row, role, seconds, pair)
            for row, pair in zip(rows[firsts].tolist(), distinct.tolist(), strict=True)
        ]
        return np.array(parsed, np.float64)[codes]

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


def _present(text: str) -> str:
    if not text:
        raise InputError("the value is missing: fill it in, or drop the row")
    return text


def _checked_item(text: str) -> None:
    if len(_present(text)) > csv.field_size_limit():
        raise InputError(f"the id is longer than {csv.field_size_limit():,} characters, which is the limit")


def _seconds(durations: NDArray[np.timedelta64]) -> Floats:
    """Whole minutes and the rest are converted apart, so that they round as a time stamp in a file does."""
    minute, second = np.timedelta64(60, "s"), np.timedelta64(1, "s")
    with np.errstate(invalid="ignore"):
        rest = durations % minute
    return np.round((durations - rest) / second) + rest / second
