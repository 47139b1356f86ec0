"""One replay of the plan in force: sends, meters and validates."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

import numpy as np

from testbed.lab.deploy.events import EventInjector, target_of
from testbed.lab.deploy.fill_caches import Deployment
from testbed.lab.measure import ledgers
from testbed.lab.measure.meter import Meter, Reading
from testbed.lab.measure.pacing import LoadWatch, due_times
from testbed.lab.measure.replay import WRONG_BYTES, Replay, RequestLog
from testbed.lab.measure.validation import Findings, mismatches, rows_of
from testbed.lab.running_network import UNREACHABLE, RunningNetwork
from testbed.model.arrays import Ints
from testbed.model.demand import Requests
from testbed.model.outcome import Measurement, Outcome, Transfers
from testbed.model.plan import OnlinePlan, Plan, StaticPlan
from testbed.model.settings import JOULES_A_BYTE, Event
from testbed.simulation.predict import predict


@dataclass(frozen=True)
class _Phase:
    """The requests from one event to the next. The meter is read between two, with nothing in flight."""

    predicted: Transfers
    account: ledgers.TrafficAccount
    radio_bytes: int
    seconds: float


class MeasuredReplay:
    def __init__(
        self,
        lab: RunningNetwork,
        deployment: Deployment,
        meter: Meter,
        injector: EventInjector,
        requests: Requests,
        fresh: bool,
    ) -> None:
        assert deployment.plan is not None
        self._lab, self._deployment, self._meter, self._injector = lab, deployment, meter, injector
        self._instance, self._requests, self._plan = lab.instance, requests, deployment.plan
        self._log = RequestLog.empty(len(requests))
        self._due = due_times(lab.instance.scenario, requests) if fresh else None
        self._findings = Findings(lab.instance, requests)
        self._records: list[dict[str, Any]] = []
        self._peaks: dict[int, int] = {}
        self._order = np.empty(0, np.int64)  # in which the deciding caches saw the requests
        self._stranded = self._repairs = 0
        self._as_simulated = fresh and lab.healthy  # online caches are in the state that the simulator has

    def run(self, events: Sequence[Event], fill_byte_hops: float, details: dict[str, Any]) -> Outcome:
        lab, count = self._lab, len(self._requests)
        cuts = sorted({0, *(event.at for event in events), count})
        self._disturbed = bool(events) or not lab.healthy
        self._pacing: dict[str, Any] = {}
        phases = [
            self._phase(range(start, stop), [event for event in events if event.at == start])
            for start, stop in pairwise(cuts)
        ]
        self._audit_stores()
        network, log = self._instance.network, self._log
        links = np.sum([each.account.links for each in phases], axis=0)
        coding = {
            "extra_chunks": sum(each.account.extra_chunks for each in phases),
            "repairs": self._repairs,
        }
        details = details | {"coding": details.get("coding", {}) | coding, "pacing": self._pacing}
        details["peak_cache_bytes"] = [
            self._peaks.get(station, 0) for station in range(len(network.stations))
        ]
        if events:
            details["events"] = self._records
        measurement = Measurement(
            scale=lab.scale,
            delivered=_joined([each.account.delivered for each in phases]),
            links=ledgers.link_ledgers(links),
            wire_byte_hops=ledgers.byte_hops(network, links[:, :, ledgers.COUNTED]) / lab.scale,
            radio_wire_bytes=sum(each.radio_bytes for each in phases) / lab.scale,
            radio_payload_bytes=log.received,
            coding_byte_hops=ledgers.byte_hops(network, links[:, :, ledgers.CODING]) / lab.scale,
            fill_byte_hops=fill_byte_hops,
            latencies=log.latencies,
            succeeded=log.succeeded,
            retries=log.retries,
            problems=self._findings.problems,
            warnings=self._warnings(),
            details=details,
            detour_byte_hops=sum(each.account.detour_byte_hops for each in phases),
            moved_byte_hops=sum(each.account.moved_byte_hops for each in phases),
            stranded=self._stranded,
        )
        predicted = _joined([each.predicted for each in phases])
        return Outcome(self._plan, predicted, sum(each.seconds for each in phases), measurement)

    def _phase(self, span: range, events: list[Event]) -> _Phase:
        lab, old_plan, requests = self._lab, self._deployment.plan, self._requests
        assert old_plan is not None
        for scheme in filter(None, (event.scheme for event in events)):
            self._injector.planner(scheme)  # solved now, and not on the clock
        stranded = self._without_path(span)
        records, moments = [], [-math.inf]

        def inject() -> None:
            for event in events:
                moments.append(time.monotonic())
                figures = self._injector.apply(event)
                records.append(
                    {"at": event.at, "action": event.action, "target": target_of(event), **figures}
                )
                moments.append(time.monotonic())
                lab.progress.say(
                    f"{self._plan.name}: at request {event.at:,}, {event.action} {target_of(event)}"
                )
            lab.ovs.await_datapath()
            moments.append(time.monotonic())

        lanes = old_plan.caches(requests) if isinstance(old_plan, OnlinePlan) else requests.stations
        replay = Replay(
            lab, f"{self._plan.name}: replaying", requests, lanes, self._due, self._log, self._disturbed
        )
        watch = LoadWatch(lab.ovs.daemon)
        seconds = replay.run(span, inject if events else None)
        if not self._pacing.get("machine_limited"):
            self._pacing = watch.verdict(
                None if self._due is None else self._log.lags[span.start : span.stop]
            )
        reading = self._meter.read()
        self._as_simulated = self._as_simulated and not events
        account = ledgers.account_traffic(self._instance, lab.current_network(), lab.sizes, reading)
        phase = _Phase(self._predict(span, reading), account, reading.radio_bytes, seconds)
        self._validate(span, phase, reading, moments[-1], np.union1d(stranded, self._without_path(span)))
        if events:
            self._cost_events(span, phase, records, moments[1:-1], old_plan)
        else:
            self._findings.links(account.links)
        return phase

    def _predict(self, span: range, reading: Reading) -> Transfers:
        plan = self._deployment.plan
        assert plan is not None
        numbers = np.arange(span.start, span.stop)
        if isinstance(plan, StaticPlan):
            return _renumbered(predict(self._instance, plan, self._requests.take(numbers)), numbers)
        if self._due is not None:
            # Requests in flight together may overtake each other, and the policy follows their arrival.
            asked = reading.rows[reading.rows["to_user"] & (reading.rows["request"] >= 0)]
            arrivals = np.zeros(len(self._requests), np.int64)
            arrivals[asked["request"]] = asked["arrival"]
            numbers = numbers[np.argsort(arrivals[numbers], kind="stable")]
        self._order = np.concatenate([self._order, numbers])
        return rows_of(
            _renumbered(predict(self._instance, plan, self._requests.take(self._order)), self._order), span
        )

    def _validate(
        self, span: range, phase: _Phase, reading: Reading, calm_since: float, stranded: Ints
    ) -> None:
        """Every body is always checked. Sources are checked wherever the plan is what should be happening."""
        log, part = self._log, slice(span.start, span.stop)
        failed = np.flatnonzero(~log.succeeded[part]) + span.start
        corrupt = [number for number, error in log.errors.items() if error == WRONG_BYTES]
        excused = np.isin(failed, stranded) & ~np.isin(failed, corrupt)
        self._stranded += int(excused.sum())
        self._findings.failures(failed[~excused], log.errors, phase.predicted)
        checked = np.zeros(len(self._requests), dtype=bool)
        if self._lab.healthy and (self._deployment.contents is not None or self._as_simulated):
            checked[part] = log.started[part] > calm_since
        self._findings.faults(
            [
                each
                for each in reading.faults
                if 0 <= each["request"] < len(checked) and checked[each["request"]]
            ]
        )
        self._repairs += len(reading.faults)
        wrong = mismatches(self._instance, phase.predicted, phase.account.delivered, checked & log.succeeded)
        self._findings.misdelivered(wrong, phase.predicted, phase.account.delivered)
        for station, peak in reading.peaks.items():
            self._peaks[station] = max(peak, self._peaks.get(station, 0))

    def _without_path(self, span: range) -> Ints:
        """The requests that can reach neither the origin nor a whole copy that the plan lets them use."""
        lab, contents = self._lab, self._deployment.contents
        if not lab.down_links:
            return np.empty(0, np.int64)
        reachable = lab.current_network().hops < UNREACHABLE
        requests = self._requests.take(slice(span.start, span.stop))
        stranded = ~reachable[requests.stations, -1]
        if contents is not None:
            whole = self._instance.scenario.coding.chunks
            for holder in lab.live_caches:
                usable = (
                    reachable[requests.stations, holder]
                    if contents.collaborative
                    else requests.stations == holder
                )
                stranded &= ~(usable & (contents.held[holder, requests.items] == whole))
        return np.flatnonzero(stranded) + span.start

    def _cost_events(
        self,
        span: range,
        phase: _Phase,
        records: list[dict[str, Any]],
        moments: list[float],
        old_plan: Plan,
    ) -> None:
        """Events at one request share a phase, whose costs go to the last of them."""
        network, part = self._instance.network, slice(span.start, span.stop)
        started = self._log.started[part]
        ended = started + self._log.latencies[part]
        for record, begun, absorbed in zip(records, moments[::2], moments[1::2], strict=True):
            caught = (started <= absorbed) & (ended >= begun)
            record["recovery_seconds"] = float(ended[caught].max(initial=absorbed) - begun)
        joules = JOULES_A_BYTE * self._instance.scenario.energy.hop
        links = phase.account.links
        planned = self._byte_hops(phase.predicted, self._log.succeeded[phase.predicted.requests])
        carried = links[:, :, ledgers.COUNTED] - links[:, :, ledgers.CODING : ledgers.RETRANSMITTED].sum(
            axis=2
        )
        extra = ledgers.byte_hops(network, carried) / self._lab.scale - planned
        records[-1].update(retries=int(self._log.retries[part].sum()), extra_energy_j=extra * joules)
        moved = phase.account.moved_byte_hops
        if phase.account.moved_bytes or self._deployment.plan is not old_plan:
            records[-1].update(moved_bytes=round(phase.account.moved_bytes), moved_energy_j=moved * joules)
        if self._deployment.plan is not old_plan and self._deployment.plan is not None:
            before, after = (
                self._byte_hops(predict(self._instance, plan)) for plan in (old_plan, self._deployment.plan)
            )
            saving = (before - after) / len(self._instance.workload.requests)
            records[-1]["payback_requests"] = math.ceil(moved / saving) if saving > 0 else None
        self._records += records

    def _byte_hops(self, transfers: Transfers, counted: np.ndarray | bool = True) -> float:
        return float(
            (transfers.sizes * counted) @ self._instance.network.hops[transfers.targets, transfers.sources]
        )

    def _audit_stores(self) -> None:
        """Finds a missing item even if nobody asked for it."""
        lab, contents = self._lab, self._deployment.contents
        if contents is not None:
            stores = lab.for_each(lab.live_caches, lambda station: lab.servers[station].ask("store"))
            for station, store in zip(lab.live_caches, stores, strict=True):
                self._findings.entries(station, contents.held[station], store["chunks"])

    def _warnings(self) -> list[str]:
        warnings = []
        if self._stranded:
            warnings.append(
                f"{self._stranded:,} requests failed because their station had no path to the item"
            )
        # An unshaped closed loop runs as fast as the machine can by design.
        if self._pacing["machine_limited"] and (self._due is not None or self._lab.shaper.links):
            warnings.append(
                f"the machine, not the emulated network, limited this replay ({self._pacing['cause']}), "
                "so its latencies mislead; lower emulation.rate, speed or scale"
            )
        return warnings


def _renumbered(transfers: Transfers, numbers: Ints) -> Transfers:
    renumbered = numbers[transfers.requests]
    order = np.argsort(renumbered, kind="stable")
    return Transfers(
        renumbered[order], transfers.sources[order], transfers.targets[order], transfers.sizes[order]
    )


def _joined(parts: list[Transfers]) -> Transfers:
    if len(parts) == 1:
        return parts[0]
    return Transfers(
        *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Transfers))
    )
