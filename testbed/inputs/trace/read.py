"""Tells a trace's format and streams it into arrays."""

from __future__ import annotations

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError, located
from testbed.inputs.catalogue import check_catalogue, item_labels
from testbed.inputs.files.header import find_header, missing_header
from testbed.inputs.files.stream import OnProgress, first_block
from testbed.inputs.files.text import encoding_of, first_lines
from testbed.inputs.labels import Labels
from testbed.inputs.trace.cells import TRACE
from testbed.inputs.trace.formats import logs, simulators
from testbed.inputs.trace.formats.table import trace_table
from testbed.inputs.trace.reading import Batch, Reading
from testbed.inputs.trace.times import from_start
from testbed.inputs.trace.trace import Trace
from testbed.model.settings import WorkloadSettings

TABLE = "trace table"
ORACLE_GENERAL = "oracleGeneral"
FORMATS: dict[str, Callable[[Reading], Iterator[Batch]]] = {
    "Common Log Format": logs.common_log,
    "Squid log": logs.squid_log,
    "webcachesim": simulators.webcachesim,
    ORACLE_GENERAL: simulators.oracle_general,
    TABLE: trace_table,
}
_LINES = {"Common Log Format": logs.COMMON, "Squid log": logs.SQUID, "webcachesim": simulators.WEBCACHESIM}
HOPELESS_LINES = 1_000_000  # a file with hardly a request in so many lines is not read to its end


def trace_format(path: Path, mapped: Mapping[str, str] | None = None) -> str | None:
    head = first_block(path)
    if simulators.is_oracle_general(head):
        return ORACLE_GENERAL
    if encoding_of(head) is None:
        raise InputError("is neither text nor an oracleGeneral trace (24-byte records)", path)
    lines = [line[:20_000].replace("\0", "") for line in first_lines(path, 1000)]
    if mapped:
        return TABLE
    matches = {
        name: sum(bool(re.match(pattern, line + "\n", re.ASCII)) for line in lines)
        for name, pattern in _LINES.items()
    }
    best = max(matches, key=matches.__getitem__)
    # A log's lines are unmistakable; three numbers in a row are not.
    if best != "webcachesim" and matches[best]:
        return best
    if find_header(lines, TRACE):
        return TABLE
    return best if matches[best] > sum(bool(line.strip()) for line in lines) / 4 else None


def read_trace(
    path: Path,
    settings: WorkloadSettings | None = None,
    stations: Sequence[str] | None = None,
    on_progress: OnProgress | None = None,
) -> Trace:
    """With `stations`, a station column may name no others."""
    settings = settings or WorkloadSettings()
    name = trace_format(path, settings.columns)
    if name is None:
        with located(path):
            raise InputError(
                f"{missing_header(first_lines(path), [TRACE]).cause}. Nor is it a log of a known format. "
                "Map a table's columns with workload.columns, as in { item = 2, size = 3 }"
            )
    labels = None if stations is None else Labels(stations, "station")
    reading = Reading(path, settings, labels, on_progress)
    collected = _Collected(reading, len(stations or [""]))
    usable = 0
    for batch in FORMATS[name](reading):
        usable += len(batch)
        collected.add(batch[: settings.limit and settings.limit - len(collected.requested)])
        lost = reading.skipped.total() - reading.skipped["comments"]
        hopeless = lost > HOPELESS_LINES and 100 * usable < lost * (1 - settings.max_skipped)
        if hopeless or len(collected.requested) == settings.limit:
            break
    reading.check_skipped(usable)

    names = list(collected.items)
    collected.items.clear()  # the largest thing in memory
    return Trace(
        source=path,
        format=name,
        items=item_labels(names),
        sizes=collected.sizes[: len(names)].copy(),
        item_numbers=np.frombuffer(collected.requested, np.int32),
        times=from_start(np.frombuffer(collected.times), reading.notes) if reading.has_times else None,
        owner_role=reading.owner_role,
        owners=list(collected.owners),
        owner_numbers=np.frombuffer(collected.senders, np.int32),
        columns=reading.columns,
        skipped=reading.skipped_by_reason(),
        notes=reading.notes,
    )


class _Collected:
    """16 bytes a request, and each name once."""

    def __init__(self, reading: Reading, stations: int) -> None:
        self._reading, self._stations = reading, stations
        self.items: dict[Any, int] = defaultdict(count().__next__)
        self.owners: dict[str, int] = defaultdict(count().__next__)
        self.requested, self.senders, self.times = array("i"), array("i"), array("d")
        self.sizes = np.zeros(1024, np.int64)

    def add(self, batch: Batch) -> None:
        if not batch:
            return
        times, owners, items, sizes = zip(*batch, strict=True)
        numbers = array("i", map(self.items.__getitem__, items))
        self.requested += numbers
        self.senders.extend(map(self.owners.__getitem__, owners))
        self.times.extend(times)
        check_catalogue(self._stations, len(self.items), self._reading.source)
        self._reading.check_length(len(self.requested), len(self.owners))
        if len(self.items) > len(self.sizes):
            self.sizes = np.pad(self.sizes, (0, len(self.items)))
        np.maximum.at(self.sizes, np.frombuffer(numbers, np.int32), np.array(sizes, np.int64))
