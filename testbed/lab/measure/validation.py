"""Checks a measurement against its plan, and describes whatever contradicts it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.lab.measure.ledgers import COUNTED, PAYLOAD
from testbed.lab.measure.phase import Phase
from testbed.lab.measure.replay import WRONG_BYTES, RequestLog
from testbed.lab.measure.transfers import rows_of
from testbed.model.arrays import Floats, Ints
from testbed.model.demand import Requests
from testbed.model.instance import Instance
from testbed.model.outcome import Transfers

TOLERANCE = 0.01  # of a link's counters
_STRAY_BYTES = 200  # a packet or two, on a link that carried next to nothing
# What one attempt that came to nothing may leave on a link: its handshake, the ICMP or reset that
# answered it, and keep-alive probes for each second that it waited.
_ATTEMPT_BYTES, _WAITING_BYTES = 1000, 400
_SHOWN = 8  # problems of one kind
_BLOCK = 1 << 16  # requests compared at once


def source_name(instance: Instance, source: int) -> str:
    stations = instance.network.stations
    if source == len(stations):
        return "the origin"
    return (
        f"{'station' if source < len(instance.network.with_users) else 'the cache at'} {stations[source]!r}"
    )


def link_name(instance: Instance, number: int) -> str:
    """The stations' radio links are numbered after the network's links."""
    links = instance.network.links
    if number >= len(links):
        return f"the radio link of {source_name(instance, number - len(links))}"
    return f"link {links[number].source!r} to {links[number].target!r}"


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


class Validator:
    """Collects `problems`. It describes the first few of each kind, and counts the rest."""

    def __init__(self, instance: Instance, requests: Requests, sizes: Ints, log: RequestLog) -> None:
        """`sizes` are the items' as sent."""
        self._instance, self._requests, self._sizes, self._log = instance, requests, sizes, log
        self.problems: list[str] = []
        self.stranded = 0  # requests that failed for want of a path, which contradicts nothing

    def check_phase(self, phase: Phase, follows_plan: bool, overloaded: bool = False) -> None:
        """Bodies and links are always checked. Sources are checked only if the lab `follows_plan`."""
        log = self._log
        failed = np.flatnonzero(~log.succeeded[phase.part]) + phase.span.start
        corrupt = np.isin(failed, [number for number, error in log.errors.items() if error == WRONG_BYTES])
        excused = phase.stranded[failed - phase.span.start] & ~corrupt
        self.stranded += int(excused.sum())
        if overloaded and (dropped := int(np.count_nonzero(~excused & ~corrupt))):
            # Everything else that is amiss follows from this, and would only bury it.
            self.problems.append(f"{dropped:,} requests failed because the load exceeds the links")
            self._report_failures(failed[corrupt], phase.predicted)
            return
        self._report_failures(failed[~excused], phase.predicted)
        if follows_plan:
            checked = np.zeros(len(self._requests), dtype=bool)
            checked[phase.part] = log.started[phase.part] > phase.settled
            self._report_faults(
                [each for each in phase.faults if each["request"] in phase.span and checked[each["request"]]]
            )
            self._check_sources(phase.predicted, phase.account.delivered, checked & log.succeeded)
        self._check_links(phase.account.links, self._unaccountable_bytes(phase))

    def check_moves(self, request: int, planned: Transfers, moved: Transfers) -> None:
        """A schedule's change must bring each cache exactly the planned bytes from each source."""
        stations = len(self._instance.network.stations)
        wanted, got = planned.traffic(stations), moved.traffic(stations)
        wrong = np.argwhere(np.rint((wanted - got) * self._instance.scenario.coding.chunks))
        lines = (
            f"the moves at request {request:,}: {source_name(self._instance, target)} got "
            f"{got[target, source]:,.0f} bytes from {source_name(self._instance, source)}, "
            f"and the plan takes {wanted[target, source]:,.0f}"
            for target, source in wrong.tolist()
        )
        self._add(lines, len(wrong), "moves against the plan")

    def check_store(self, station: int, planned: Floats, listed: list[list[int]]) -> None:
        """`planned` counts each item's chunks, and `listed` is the cache's own [item, chunks] pairs."""
        held = np.zeros(len(planned))
        for item, count in listed:
            held[item] = count
        whole, wrong = self._instance.scenario.coding.chunks, np.flatnonzero(held != planned)
        lines = (
            f"{self._about(station, item)}: the cache holds {held[item] / whole:.0%} of it, "
            f"and the plan {planned[item] / whole:.0%}"
            for item in wrong.tolist()
        )
        self._add(
            lines, len(wrong), f"items that {source_name(self._instance, station)} holds against the plan"
        )

    def _report_failures(self, numbers: Ints, predicted: Transfers) -> None:
        errors = self._log.errors
        lines = (
            f"{self._subject(n)}: {errors.get(n, 'it failed')} (the plan: {self._sources(predicted, n)})"
            for n in self._distinct(numbers)
        )
        self._add(lines, len(numbers), "failed requests")

    def _report_faults(self, faults: list[dict[str, Any]]) -> None:
        def line(fault: dict[str, Any]) -> str:
            station = fault["cache"] if fault["source"] is None else fault["source"]
            return f"{self._about(station, fault['item'])}: {fault['cause']}"

        self._add(dict.fromkeys(map(line, faults)), len(faults), "faults that caches reported")

    def _check_sources(self, predicted: Transfers, delivered: Transfers, checked: NDArray[np.bool_]) -> None:
        numbers = mismatches(self._instance, predicted, delivered, checked)
        lines = (
            f"{self._subject(n)}: the plan takes {self._sources(predicted, n)}, "
            f"but it got {self._sources(delivered, n)}"
            for n in self._distinct(numbers)
        )
        self._add(lines, len(numbers), "requests served against the plan")

    def _check_links(self, links: Floats, unaccountable: Floats) -> None:
        counted, explained = links[:, :, COUNTED].sum(axis=1), links[:, :, PAYLOAD:].sum(axis=(1, 2))
        wrong = np.flatnonzero(abs(counted - explained) > TOLERANCE * counted + _STRAY_BYTES + unaccountable)
        lines = (
            f"{link_name(self._instance, n)}: its ports counted {counted[n]:,.0f} bytes, "
            f"but payload and overhead explain {explained[n]:,.0f}"
            for n in wrong.tolist()
        )
        self._add(lines, len(wrong), "links whose counters are not explained")

    def _unaccountable_bytes(self, phase: Phase) -> Floats:
        """For each link, the most by which broken transfers can set its counters and the logs apart.

        A server logs bytes that a reset then keeps off the wire. A cache that is killed takes its log with
        it. A transfer that crossed a link before a failure is laid along the path after it. This is zero
        for a phase in which no request met any of that.
        """
        log, part, network = self._log, phase.part, self._instance.network
        requests, started = self._requests.take(part), log.started[part]
        early = started < phase.settled
        troubled = ~log.succeeded[part] | (log.retries[part] > 0)
        repaired = np.isin(np.arange(part.start, part.stop), [each["request"] for each in phase.faults])
        # A request that had no path from the start moved no payload.
        cut_short = troubled & (early | ~phase.stranded) | repaired & early
        for each in phase.events:
            if each.event.action == "cache-down":
                cut_short |= started < each.confirmed
        # Twice the size covers headers and resends, and a miss that crosses a link on both of its legs.
        payloads = 2.0 * self._sizes[requests.items]
        attempts = (payloads * cut_short + _ATTEMPT_BYTES) * (log.retries[part] + 1)
        most = (attempts + _WAITING_BYTES * log.latencies[part]) * (troubled | repaired | early)
        radio = np.bincount(requests.stations, most, len(network.stations))
        backhaul = radio.sum()
        if early.any() and any(each.event.link for each in phase.events):
            scale = (self._sizes / self._instance.workload.sizes).max()
            backhaul += payloads[early].sum() + 2 * scale * phase.account.moved_bytes
        return np.concatenate([np.full(len(network.links), backhaul), radio])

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
