"""One replay of the plan in force. It sends the requests phase by phase, and has each metered and checked."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.lab.deploy.event_checks import judge_events, target_of
from testbed.lab.deploy.events import EventInjector
from testbed.lab.deploy.fill_caches import Deployment
from testbed.lab.measure import caveats, event_costs, ledgers
from testbed.lab.measure.link_load import LoadForecast, duration, forecast_load, idle_latencies
from testbed.lab.measure.meter import Meter, Reading
from testbed.lab.measure.pacing import CpuWatch, due_times, has_own_pace, lateness
from testbed.lab.measure.phase import AppliedEvent, Phase
from testbed.lab.measure.prediction import Predictor, without_path
from testbed.lab.measure.replay import Replay, RequestLog
from testbed.lab.measure.transfers import joined
from testbed.lab.measure.validation import Validator
from testbed.lab.processes.daemons import LabError
from testbed.lab.running_network import RunningNetwork
from testbed.model.demand import Requests
from testbed.model.outcome import Measurement, Outcome
from testbed.model.plan import OnlinePlan, Plan, StaticPlan
from testbed.model.settings import Event
from testbed.simulation.predict import predict

_WORTH_SAYING = 5.0  # seconds that the links need for a replay
_SATURATED = 0.85  # of a link's bandwidth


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
        self._lab, self._deployment, self._meter, self._injector = lab, deployment, meter, injector
        self._instance, self._requests, self._fresh = lab.instance, requests, fresh
        self._first_plan = self._plan
        self._log = RequestLog.empty(len(requests))
        self._due = due_times(lab.instance.scenario, requests) if fresh else None
        self._has_own_pace = has_own_pace(lab.instance.scenario, bool(lab.shaper.links))
        self._predictor = Predictor(lab.instance, requests, paced=self._due is not None)
        self._validator = Validator(lab.instance, requests, lab.sizes, self._log)
        self._as_simulated = fresh and lab.healthy  # online caches are in the state that the simulator has
        self._records: list[event_costs.Record] = []
        self._warnings: list[str | None] = []
        self._peaks = [0] * len(lab.instance.network.stations)
        self._machine_limit: str | None = None  # how the machine held the replay back, if it did

    def run(self, events: Sequence[Event], fill_byte_hops: float, details: dict[str, Any]) -> Outcome:
        """`fill_byte_hops` and `details` come from loading the plan, and go into the measurement."""
        events = self._without_pointless(events)
        self._may_retry = bool(events) or not self._lab.healthy
        self._forecast = self._prepare_for_load()
        cuts = sorted({0, *(event.at for event in events), len(self._requests)})
        phases = [
            self._run_phase(range(start, stop), [event for event in events if event.at == start])
            for start, stop in pairwise(cuts)
        ]
        self._check_stores()
        measurement = self._measurement(phases, fill_byte_hops, details)
        predicted = joined([phase.predicted for phase in phases])
        return Outcome(self._first_plan, predicted, sum(phase.seconds for phase in phases), measurement)

    @property
    def _plan(self) -> Plan:
        assert self._deployment.plan is not None
        return self._deployment.plan

    def _without_pointless(self, events: Sequence[Event]) -> list[Event]:
        """Also solves every re-placement now, so that no solver runs on the clock."""
        lab, plan = self._lab, self._plan
        plans = {event.scheme: self._injector.planner(event.scheme) for event in events if event.scheme}
        in_force = plan.name if _same_placement(plan, plans.get(plan.name)) else None
        objections = judge_events(self._instance.network, events, lab.down_caches, lab.down_links, in_force)
        for objection in objections:
            if objection.impossible:
                raise LabError(objection.message)
            event = events[objection.index]
            self._records.append(event_costs.skipped_record(event, objection.reason))
            if in_force and event.scheme == in_force:  # the others were warned of before any plan was known
                self._warnings.append(objection.message)
        skipped = {objection.index for objection in objections}
        return [event for index, event in enumerate(events) if index not in skipped]

    def _prepare_for_load(self) -> LoadForecast:
        """Say what the links will make of this replay, and give the timeouts room for their queues."""
        lab, plan = self._lab, self._plan
        if not (self._fresh and any(link.bandwidth for link in lab.link_conditions)):
            return LoadForecast()
        expected = predict(self._instance, plan, self._requests)
        forecast = forecast_load(self._instance, lab.link_conditions, expected, self._due)
        if forecast.overload:
            lab.progress.warn(f"{plan.name}: {forecast.overload}")
        if forecast.least_seconds > max(_WORTH_SAYING, 0 if self._due is None else self._due[-1]):
            lab.progress.say(
                f"{plan.name}: on these links the replay will last {duration(forecast.least_seconds)} or more"
            )
        lab.allow_for_queues(forecast.queue_seconds)
        return forecast

    def _run_phase(self, span: range, events: list[Event]) -> Phase:
        lab, old_plan = self._lab, self._plan
        stranded = self._without_path(span)
        applied: list[AppliedEvent] = []
        accounts, settled = [], -math.inf

        def inject(some: list[Event]) -> None:
            nonlocal settled
            applied.extend(map(self._apply, some))
            lab.ovs.await_datapath()
            settled = time.monotonic()

        under_traffic = bool(events) and self._has_own_pace
        if events and not under_traffic:
            # How many requests passed during an event would depend only on the machine, so they wait for it.
            for event in events:
                inject([event])
                accounts.append(self._account(self._meter.read()))
            stranded[:] = False
        plan, task = self._plan, f"{self._first_plan.name}: replaying"
        lanes = plan.caches(self._requests) if isinstance(plan, OnlinePlan) else self._requests.stations
        replay = Replay(lab, task, self._requests, lanes, self._due, self._log, self._may_retry)
        watch = CpuWatch(lab.supervisor)
        seconds = replay.run(span, (lambda: inject(events)) if under_traffic else None)
        self._machine_limit = self._machine_limit or watch.bottleneck()
        reading = self._meter.read()
        phase = Phase(
            span,
            seconds,
            self._predictor.predict(self._plan, span, reading.rows),
            ledgers.combined([*accounts, self._account(reading)]),
            stranded | self._without_path(span),
            reading.faults,
            applied,
            settled,
        )
        self._as_simulated = self._as_simulated and not events
        follows_plan = lab.healthy and (isinstance(self._plan, StaticPlan) or self._as_simulated)
        self._validator.check_phase(phase, follows_plan, overloaded=bool(self._forecast.overload))
        if events:
            self._records += event_costs.event_records(
                self._instance, lab.scale, phase, self._log, old_plan, self._plan
            )
            self._warnings.append(event_costs.outrun_warning(phase, self._log))
        return phase

    def _apply(self, event: Event) -> AppliedEvent:
        began = time.monotonic()
        rules_changed = self._injector.apply(event)
        applied = AppliedEvent(event, began, time.monotonic(), rules_changed)
        self._lab.progress.say(
            f"{self._first_plan.name}: at request {event.at:,}, {event.action} {target_of(event)}"
        )
        return applied

    def _account(self, reading: Reading) -> ledgers.TrafficAccount:
        for station, peak in reading.peaks.items():
            self._peaks[station] = max(peak, self._peaks[station])
        return ledgers.account_traffic(self._instance, self._lab.current_network(), self._lab.sizes, reading)

    def _without_path(self, span: range) -> NDArray[np.bool_]:
        return without_path(
            self._lab.current_network(),
            self._requests.take(slice(span.start, span.stop)),
            self._deployment.contents,
            self._instance.scenario.coding.chunks,
            self._lab.live_caches,
        )

    def _check_stores(self) -> None:
        """Finds a missing item even if nobody asked for it."""
        lab, contents = self._lab, self._deployment.contents
        if contents is not None:
            stores = lab.for_each(lab.live_caches, lambda station: lab.servers[station].ask("store"))
            for station, store in zip(lab.live_caches, stores, strict=True):
                self._validator.check_store(station, contents.held[station], store["chunks"])

    def _measurement(
        self, phases: list[Phase], fill_byte_hops: float, details: dict[str, Any]
    ) -> Measurement:
        network, scale, log = self._instance.network, self._lab.scale, self._log
        account = ledgers.combined([phase.account for phase in phases])
        backhaul, radio = np.split(account.links, [len(network.links)])
        pacing, links_set_latencies = self._judge_pacing(account, sum(phase.seconds for phase in phases))
        coding = {"extra_chunks": account.extra_chunks, "repairs": sum(len(phase.faults) for phase in phases)}
        details = details | {
            "coding": details.get("coding", {}) | coding,
            "pacing": pacing,
            "peak_cache_bytes": self._peaks,
        }
        if self._records:
            details["events"] = sorted(self._records, key=lambda record: record["at"])
        return Measurement(
            scale=scale,
            delivered=account.delivered,
            links=ledgers.link_ledgers(backhaul),
            wire_byte_hops=ledgers.byte_hops(network, backhaul[:, :, ledgers.COUNTED]) / scale,
            radio_wire_bytes=float(radio[:, :, ledgers.COUNTED].sum()) / scale,
            radio_payload_bytes=log.received,
            coding_byte_hops=ledgers.byte_hops(network, backhaul[:, :, ledgers.CODING]) / scale,
            fill_byte_hops=fill_byte_hops,
            latencies=log.latencies,
            succeeded=log.succeeded,
            retries=log.retries,
            problems=self._validator.problems,
            warnings=self._all_warnings(phases, account, pacing["cause"]),
            details=details,
            detours=account.detours,
            moved_byte_hops=account.moved_byte_hops,
            stranded=self._validator.stranded,
            radio_links=ledgers.link_ledgers(radio),
            latency_measures_machine=not links_set_latencies,
        )

    def _judge_pacing(self, account: ledgers.TrafficAccount, seconds: float) -> tuple[dict[str, Any], bool]:
        """Returns the result's `pacing`, and whether the emulated links set the latencies."""
        lab, log = self._lab, self._log
        busiest = caveats.busiest_link_share(lab.link_conditions, account.links, seconds)
        # Behind a full link, requests are late because too many are in flight already.
        links_full = bool(self._forecast.overload) or busiest > _SATURATED
        cause = None if links_full else lateness(log.lags) or self._machine_limit
        idle = np.zeros(np.count_nonzero(log.succeeded))
        if lab.shaper.links:
            idle = idle_latencies(self._instance, lab.link_conditions, account.delivered, len(log.succeeded))
            idle = idle[log.succeeded]
        pacing = {
            "loop": "closed" if self._due is None else "open",
            "machine_limited": cause is not None,
            "cause": cause,
            "overloaded": bool(self._forecast.overload),
            "shaped_share": np.count_nonzero(idle) / max(len(idle), 1),
        }
        return pacing, not cause and caveats.links_set_latencies(log.latencies[log.succeeded], idle, busiest)

    def _all_warnings(
        self, phases: list[Phase], account: ledgers.TrafficAccount, machine_limit: str | None
    ) -> list[str]:
        warnings: list[str | None] = []
        if stranded := self._validator.stranded:
            warnings.append(f"{stranded:,} requests failed because their station had no path to the item")
        if machine_limit and self._has_own_pace:
            warnings.append(
                f"the machine, not the emulated network, limited this replay ({machine_limit}), "
                "so its latencies mislead; lower emulation.rate, speed or scale"
            )
        warnings += [self._forecast.overload, *self._warnings]
        if self._fresh:
            warnings.append(caveats.overhead_warning(self._instance, account.links))
        if not any(link.loss for link in self._lab.link_conditions):
            # An event that strikes under traffic does lose packets.
            links = account.links.copy()
            for phase in phases:
                if phase.events and self._has_own_pace:
                    links[:, :, ledgers.RETRANSMITTED] -= phase.account.links[:, :, ledgers.RETRANSMITTED]
            warnings.append(caveats.retransmission_warning(self._instance, links))
        return list(filter(None, warnings))


def _same_placement(plan: Plan, other: Plan | None) -> bool:
    return (
        isinstance(plan, StaticPlan)
        and isinstance(other, StaticPlan)
        and plan.placement.collaborative == other.placement.collaborative
        and np.array_equal(plan.placement.stored, other.placement.stored)
    )
