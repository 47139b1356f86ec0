"""Sets the measurement against the plan, and words what contradicts it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.lab.measure.ledgers import COUNTED, PAYLOAD
from testbed.model.arrays import Floats, Ints
from testbed.model.demand import Requests
from testbed.model.instance import Instance
from testbed.model.outcome import Transfers

TOLERANCE = 0.01  # of a link's counters
_STRAY_BYTES = 200  # a packet or two, on a link that carried next to nothing
_SHOWN = 8
_BLOCK = 1 << 16  # requests compared at once


def source_name(instance: Instance, source: int) -> str:
    stations = instance.network.stations
    return "the origin" if source == len(stations) else f"station {stations[source]!r}"


def mismatches(
    instance: Instance, predicted: Transfers, delivered: Transfers, checked: NDArray[np.bool_]
) -> Ints:
    """The checked requests that did not get, to the byte, what the plan names from where it names."""
    sides, whole = len(instance.network.stations) + 1, instance.scenario.coding.chunks
    wrong = [np.empty(0, np.int64)]
    for start in range(0, len(checked), _BLOCK):
        both = [rows_of(transfers, range(start, start + _BLOCK)) for transfers in (predicted, delivered)]
        keys = np.concatenate(
            [(rows.requests * sides + rows.sources) * sides + rows.targets for rows in both]
        )
        distinct, which = np.unique(keys, return_inverse=True)
        differences = np.bincount(which, np.rint(np.concatenate([both[0].sizes, -both[1].sizes]) * whole))
        wrong.append(np.unique(distinct[differences != 0] // sides**2))
    numbers = np.concatenate(wrong)
    return numbers[checked[numbers]]


def rows_of(transfers: Transfers, span: range) -> Transfers:
    """Of transfers that are in the order of their requests."""
    part = slice(*np.searchsorted(transfers.requests, [span.start, span.stop]))
    return Transfers(
        transfers.requests[part], transfers.sources[part], transfers.targets[part], transfers.sizes[part]
    )


class Findings:
    """Keeps the first few contradictions of each kind, and counts the rest."""

    def __init__(self, instance: Instance, requests: Requests) -> None:
        self._instance, self._requests = instance, requests
        self.problems: list[str] = []

    def failures(self, numbers: Ints, errors: dict[int, str], predicted: Transfers) -> None:
        def cause(number: int) -> str:
            return f"{errors.get(number, 'it failed')} (the plan: {self._sources(predicted, number)})"

        self._add(
            (f"{self._subject(n)}: {cause(n)}" for n in self._distinct(numbers)),
            len(numbers),
            "failed requests",
        )

    def misdelivered(self, numbers: Ints, predicted: Transfers, delivered: Transfers) -> None:
        lines = (
            f"{self._subject(n)}: the plan takes {self._sources(predicted, n)}, "
            f"but it got {self._sources(delivered, n)}"
            for n in self._distinct(numbers)
        )
        self._add(lines, len(numbers), "requests served against the plan")

    def faults(self, faults: list[dict[str, Any]]) -> None:
        def line(fault: dict[str, Any]) -> str:
            station = fault["cache"] if fault["source"] is None else fault["source"]
            return f"{self._about(station, fault['item'])}: {fault['cause']}"

        self._add(dict.fromkeys(map(line, faults)), len(faults), "faults that caches reported")

    def entries(self, station: int, planned: Floats, listed: list[list[int]]) -> None:
        held = np.zeros(len(planned))
        for item, count in listed:
            held[item] = count
        whole, wrong = self._instance.scenario.coding.chunks, np.flatnonzero(held != planned)
        lines = (
            f"{self._about(station, item)}: the cache holds {held[item] / whole:.0%} of it, "
            f"and the plan {planned[item] / whole:.0%}"
            for item in wrong.tolist()
        )
        self._add(lines, len(wrong), f"holdings of {source_name(self._instance, station)} that differ")

    def links(self, links: Floats) -> None:
        network, totals = self._instance.network, links.sum(axis=1)
        explained = totals[:, PAYLOAD:].sum(axis=1)
        wrong = np.flatnonzero(
            abs(totals[:, COUNTED] - explained) > TOLERANCE * totals[:, COUNTED] + _STRAY_BYTES
        )
        lines = (
            f"link {network.links[n].source!r} to {network.links[n].target!r}: its ports counted "
            f"{totals[n, COUNTED]:,.0f} bytes, but payload and overhead explain {explained[n]:,.0f}"
            for n in wrong
        )
        self._add(lines, len(wrong), "links whose counters are not explained")

    def _add(self, lines: Iterable[str], count: int, what: str) -> None:
        shown = [line for _, line in zip(range(_SHOWN), lines, strict=False)]
        self.problems += shown
        if count > len(shown):
            self.problems.append(f"in all, {count:,} {what}")

    def _distinct(self, numbers: Ints) -> Iterator[int]:
        seen = set()
        for number in map(int, numbers):
            if (pair := (self._requests.stations[number], self._requests.items[number])) not in seen:
                seen.add(pair)
                yield number

    def _subject(self, number: int) -> str:
        return self._about(self._requests.stations[number], self._requests.items[number])

    def _about(self, station: int, item: int) -> str:
        return f"{source_name(self._instance, station)}, item {self._instance.workload.items[item]!r}"

    def _sources(self, transfers: Transfers, number: int) -> str:
        rows = rows_of(transfers, range(number, number + 1))
        pairs = zip(rows.sizes, rows.sources, strict=True)
        return (
            " and ".join(f"{size:,.0f} bytes from {source_name(self._instance, k)}" for size, k in pairs)
            or "nothing"
        )
