"""Tells a trace's format and streams it into arrays."""

from __future__ import annotations

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError, located
from testbed.inputs import limits
from testbed.inputs.files.header import find_header, missing_header
from testbed.inputs.files.stream import OnProgress, first_block
from testbed.inputs.files.text import as_western, encoding_of, first_lines
from testbed.inputs.labels import Labels
from testbed.inputs.trace.batch import NO_SIZE, NOT_200, NOT_GET, Batch, Reading
from testbed.inputs.trace.formats import logs, simulators
from testbed.inputs.trace.formats.tables import TRACE, trace_table
from testbed.inputs.trace.times import from_start
from testbed.model.arrays import Floats, Indices, Ints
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


@dataclass(frozen=True, eq=False)
class Trace:
    format: str
    items: tuple[str, ...]  # in order of first request
    sizes: Ints  # of each item: the largest seen
    requested: Indices  # each request's item
    times: Floats | None
    owner: str | None  # "station" or "client": what `owners` names
    owners: list[str]
    senders: Indices  # each request's place in `owners`
    columns: dict[str, str]
    skipped: dict[str, int]
    notes: list[str]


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
    reading = Reading(path, labels, settings.columns or {}, settings.clients is not None, on_progress)
    collected = _Collected(path, len(stations or [""]))
    usable = 0
    for batch in FORMATS[name](reading):
        usable += len(batch)
        collected.add(batch[: settings.limit and settings.limit - len(collected.requested)])
        lost = reading.skipped.total() - reading.skipped["comments"]
        hopeless = lost > HOPELESS_LINES and 100 * usable < lost * (1 - settings.max_skipped)
        if hopeless or len(collected.requested) == settings.limit:
            break
    _check_skipped(reading, usable, settings.max_skipped)

    timed = name != TABLE or "time" in reading.columns or "date" in reading.columns
    names = list(collected.items)
    collected.items.clear()  # the largest thing in memory
    return Trace(
        format=name,
        items=_item_labels(names),
        sizes=collected.sizes[: len(names)].copy(),
        requested=np.frombuffer(collected.requested, np.int32),
        times=from_start(np.frombuffer(collected.times), reading.notes) if timed else None,
        owner=reading.owner,
        owners=list(collected.owners),
        senders=np.frombuffer(collected.senders, np.int32),
        columns=reading.columns,
        skipped=dict((+reading.skipped).most_common()),
        notes=reading.notes,
    )


def check_catalogue(stations: int, items: int, path: Path | str) -> None:
    if items > limits.ITEMS:
        raise InputError(f"more than {limits.ITEMS:,} items, which is the limit", path)
    if stations * items > limits.RATES:
        raise InputError(
            f"{stations:,} stations x {items:,} items is over the limit of {limits.RATES:,}: "
            "use fewer stations or items (of a trace, its start: workload.limit)",
            path,
        )


class _Collected:
    """16 bytes a request, and each name once."""

    def __init__(self, path: Path, stations: int) -> None:
        self._path, self._stations = path, stations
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
        check_catalogue(self._stations, len(self.items), self._path)
        if len(self.requested) > limits.REQUESTS or len(self.owners) > limits.CLIENTS:
            cause = f"over the limit of {limits.REQUESTS:,} requests or {limits.CLIENTS:,} clients"
            raise InputError(f"{cause}: read its start with workload.limit", self._path)
        if len(self.items) > len(self.sizes):
            self.sizes = np.pad(self.sizes, (0, len(self.items)))
        np.maximum.at(self.sizes, np.frombuffer(numbers, np.int32), np.array(sizes, np.int64))


def _check_skipped(reading: Reading, kept: int, most: float) -> None:
    skipped = {reason: lines for reason, lines in (+reading.skipped).most_common() if reason != "comments"}
    total = sum(skipped.values())
    if kept and total <= most * (kept + total):
        return
    if not total:
        raise InputError("holds no requests", reading.path)
    first = {reason: f" (first in line {line})" for reason, line in reading.first_skipped.items()}
    reasons = ", ".join(f"{lines:,} {reason}{first.get(reason, '')}" for reason, lines in skipped.items())
    expected = kept and next(iter(skipped)) in (NOT_GET, NOT_200, NO_SIZE)
    hint = ". If that is right, raise workload.max_skipped" if expected else ""
    raise InputError(f"{total:,} of {kept + total:,} lines were skipped: {reasons}{hint}", reading.path)


def _item_labels(names: list[Any]) -> tuple[str, ...]:
    """Ids are opaque, so two that differ stay apart, even where their bytes are not text."""
    if isinstance(names[0], int):
        return tuple(map(str, names))
    odd = [number for number, name in enumerate(names) if not name.isprintable()]
    taken = set(names) if odd else set()
    for number in odd:
        label = printable_id(names[number])
        while label in taken and label != names[number]:
            label += "*"
        taken.add(label)
        names[number] = label
    return tuple(names)


def printable_id(name: str) -> str:
    text = as_western(name) or name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    return re.sub(r"[\0-\x1f\x7f-\x9f]", lambda control: f"\\x{ord(control[0]):02x}", text)
