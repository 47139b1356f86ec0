"""A table of rates: station,item,rate,size."""

from __future__ import annotations

from array import array
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from testbed.errors import InputError, quoted
from testbed.inputs import limits, units
from testbed.inputs.catalogue import check_catalogue, printable_id
from testbed.inputs.column_names import ITEM_NAMES, SIZE_NAMES, STATION_NAMES
from testbed.inputs.files.header import Layout
from testbed.inputs.files.table import Row, Table
from testbed.inputs.labels import Labels, clean_label
from testbed.model.arrays import Floats, Ints

DEMAND = Layout(
    example="station,item,rate,size",
    names={
        "station": STATION_NAMES,
        "item": ITEM_NAMES,
        "size": SIZE_NAMES,
        "rate": "rate (request|arrival)_?rate demand requests(_per_.*)? count frequency popularity",
    },
    required=("station", "item", "rate", "size"),
    numeric=("rate", "size"),
)
MOST_RATE = 1e18


@dataclass(frozen=True, eq=False)
class Demand:
    stations: Sequence[str]
    items: tuple[str, ...]  # in order of first mention
    sizes: Ints
    rates: Floats
    skipped: dict[str, int]
    notes: list[str]


def read_demand(
    path: Path, stations: Sequence[str] | None = None, mapped: Mapping[str, str] | None = None
) -> Demand:
    """If `stations` is None, the stations are those that the file names."""
    table = Table(path, DEMAND, mapped)
    if stations is None:
        stations = list(
            dict.fromkeys(clean_label(row.text("station")) for row in Table(path, DEMAND, mapped))
        )
    station_number = lru_cache(maxsize=None)(Labels(stations, "station").number)
    parse_rate = partial(units.parse_number, mark=table.mark)
    catalogue = _Catalogue(table)
    rows, columns, values = array("i"), array("i"), array("d")
    for row in table:
        rows.append(row.read("station", station_number))
        columns.append(catalogue.number(row))
        values.append(row.read("rate", parse_rate))
        if values[-1] > MOST_RATE:
            raise row.error(f"the rate is over the limit of {MOST_RATE:g}")
        check_catalogue(len(stations), len(catalogue.sizes), path)
    if not any(values):
        raise InputError("every rate is 0" if values else "has no rows", path)

    rates = np.zeros((len(stations), len(catalogue.sizes)))
    cells = np.ravel_multi_index((rows, columns), rates.shape)
    np.add.at(rates.reshape(-1), cells, values)
    if repeats := len(cells) - len(np.unique(cells)):
        table.notes.append(f"rows that repeat a station and an item were added up ({repeats:,})")
    return Demand(
        stations, tuple(catalogue.numbers), catalogue.all_sizes(), rates, dict(table.skipped), table.notes
    )


class _Catalogue:
    """Numbers the items and collects their sizes. It is enough if one of an item's rows gives its size."""

    def __init__(self, table: Table) -> None:
        self._path = table.path
        unit = table.header.units.get("size", "")
        self._parse = lru_cache(maxsize=100_000)(partial(units.parse_size, mark=table.mark, unit=unit))
        self.numbers: dict[str, int] = {}
        self.sizes, self._lines = array("q"), array("q")

    def number(self, row: Row) -> int:
        item = row.text("item")
        number = self.numbers.setdefault(
            item if item.isprintable() else printable_id(item), len(self.numbers)
        )
        if number == len(self.sizes):
            self.sizes.append(0)
            self._lines.append(row.line)
        if row.values["size"]:
            size, before = row.read("size", self._parse), self.sizes[number]
            if not 1 <= size <= limits.ITEM_BYTES:
                most = units.format_size(limits.ITEM_BYTES)
                raise row.error(f"size: {quoted(row.values['size'])} is not between 1 byte and {most}")
            if before and before != size:
                line = self._lines[number]
                raise row.error(f"item {quoted(item)} has {size:,} bytes here, but {before:,} in line {line}")
            self.sizes[number], self._lines[number] = size, row.line
        return number

    def all_sizes(self) -> Ints:
        if 0 in self.sizes:
            raise InputError("the size is missing", self._path, self._lines[self.sizes.index(0)])
        return np.array(self.sizes, np.int64)
