"""Streams a trace of any format in formats/ into arrays."""

from __future__ import annotations

from array import array
from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError, located
from testbed.inputs.catalogue import check_catalogue, item_labels
from testbed.inputs.files.header import missing_header
from testbed.inputs.files.stream import OnProgress
from testbed.inputs.files.text import first_lines
from testbed.inputs.labels import Labels
from testbed.inputs.registry import find_format, table_layouts
from testbed.inputs.trace.reading import COMMENTS, Batch, Reading
from testbed.inputs.trace.times import seconds_from_start
from testbed.inputs.trace.trace import Trace
from testbed.model.settings import WorkloadSettings

# A file with hardly a request in so many lines is not read to its end.
HOPELESS_LINES = 1_000_000


def read_trace(
    path: Path,
    settings: WorkloadSettings | None = None,
    stations: Sequence[str] | None = None,
    on_progress: OnProgress | None = None,
) -> Trace:
    """If `stations` is given, a station column must name only those."""
    settings = settings or WorkloadSettings()
    found = find_format("trace", path, settings.columns)
    if found is None:
        with located(path):
            raise InputError(
                f"{missing_header(first_lines(path), table_layouts('trace')).cause}. "
                "Nor is it a log of a known format. "
                "Map a table's columns with workload.columns, as in { item = 2, size = 3 }"
            )
    labels = None if stations is None else Labels(stations, "station")
    reading = Reading(path, settings, labels, on_progress)
    collector = _Collector(reading, len(stations or [""]))
    usable = 0
    for batch in found.read(reading):
        usable += len(batch)
        collector.add(batch[: settings.limit and settings.limit - len(collector.item_numbers)])
        lost = reading.skipped.total() - reading.skipped[COMMENTS]
        hopeless = lost > HOPELESS_LINES and 100 * usable < lost * (1 - settings.max_skipped)
        if hopeless or len(collector.item_numbers) == settings.limit:
            break
    reading.check_skipped(usable)

    names = list(collector.items)
    collector.items.clear()  # This is the largest thing in memory.
    return Trace(
        source=path,
        format=found.name,
        items=item_labels(names),
        sizes=collector.sizes[: len(names)].copy(),
        item_numbers=np.frombuffer(collector.item_numbers, np.int32),
        times=seconds_from_start(np.frombuffer(collector.times), reading.notes)
        if reading.has_times
        else None,
        owner_role=reading.owner_role,
        owners=list(collector.owners),
        owner_numbers=np.frombuffer(collector.owner_numbers, np.int32),
        columns=reading.columns,
        skipped=reading.skipped_by_reason(),
        notes=reading.notes,
    )


class _Collector:
    """Numbers the items and the owners as they come. It keeps 16 bytes a request, and each name once."""

    def __init__(self, reading: Reading, stations: int) -> None:
        self._reading, self._stations = reading, stations
        self.items: dict[Any, int] = defaultdict(count().__next__)
        self.owners: dict[str, int] = defaultdict(count().__next__)
        self.item_numbers, self.owner_numbers, self.times = array("i"), array("i"), array("d")
        self.sizes = np.zeros(1024, np.int64)

    def add(self, batch: Batch) -> None:
        if not batch:
            return
        times, owners, items, sizes = zip(*batch, strict=True)
        numbers = array("i", map(self.items.__getitem__, items))
        self.item_numbers += numbers
        self.owner_numbers.extend(map(self.owners.__getitem__, owners))
        self.times.extend(times)
        check_catalogue(self._stations, len(self.items), self._reading.source)
        self._reading.check_length(len(self.item_numbers), len(self.owners))
        if len(self.items) > len(self.sizes):
            self.sizes = np.pad(self.sizes, (0, len(self.items)))
        np.maximum.at(self.sizes, np.frombuffer(numbers, np.int32), np.array(sizes, np.int64))
