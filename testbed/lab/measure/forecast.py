"""Foresees each phase of a replay, with the dead caches, paths and refills that its events bring.

Like the estimates that it rests on, this sets timeouts and warnings, and no result.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from testbed.cache.admin import FILLS_AT_ONCE
from testbed.lab.measure.link_load import LoadForecast, forecast_load, idle_latencies
from testbed.lab.measure.transfers import joined, renumbered, rows_of, rows_where
from testbed.lab.network.outages import link_number, rerouted
from testbed.model.arrays import Floats
from testbed.model.demand import Requests
from testbed.model.instance import Instance
from testbed.model.network import UNREACHABLE
from testbed.model.outcome import Transfers
from testbed.model.plan import OnlinePlan, Plan, SchedulePlan, StaticPlan, StrategyPlan
from testbed.model.settings import Event
from testbed.simulation.moves import move_transfers
from testbed.simulation.predict import predict
from topologies.graph import Link


@dataclass(frozen=True)
class LabState:
    plan: Plan | None  # None: the origin serves everything
    down_caches: frozenset[int] = frozenset()
    down_links: frozenset[int] = frozenset()


def phases_of(
    events: Sequence[Event], requests: int, plan: Plan | None, plans: Mapping[str, Plan]
) -> Iterator[tuple[range, list[Event]]]:
    """Each phase's requests, and the events that it starts with. `plan` is the one in force at first."""
    for start, stop in pairwise(sorted({0, *(event.at for event in events), requests})):
        striking = [event for event in events if event.at == start]
        plan = next((plans[event.scheme] for event in reversed(striking) if event.scheme), plan)
        changes = plan.changes if isinstance(plan, SchedulePlan) else []
        for first, last in pairwise([start, *(each.at for each in changes if start < each.at < stop), stop]):
            yield range(first, last), striking if first == start else []


def _at(plan: Plan | None, request: int) -> StaticPlan | OnlinePlan | StrategyPlan | None:
    return plan.placement_at(max(request, 0)) if isinstance(plan, SchedulePlan) else plan


class Forecaster:
    def __init__(
        self, instance: Instance, links: Sequence[Link], requests: Requests, due: Floats | None
    ) -> None:
        """`links` are the network's, with the bandwidths and delays in force."""
        self._instance, self._links, self._requests, self._due = instance, links, requests, due
        self._origin = len(instance.network.stations)

    def phases(
        self, state: LabState, events: Sequence[Event], plans: Mapping[str, Plan]
    ) -> list[LoadForecast]:
        """`events` are those that will be carried out, and `plans` the ones that they name."""
        forecasts, since = [], 0
        for span, striking in phases_of(events, len(self._requests), state.plan, plans):
            refills: list[Transfers] = []
            meanwhile = None  # the state in force until the refills are done
            for event in striking:
                before, state = state, self._after(state, event, plans)
                old, new = _at(before.plan, span.start - 1), _at(state.plan, span.start)
                if event.action == "cache-up":
                    refills.append(self._refill(None, new, before.down_caches - state.down_caches))
                    meanwhile = meanwhile or before
                elif event.action == "replace":
                    live = frozenset(range(self._origin)) - state.down_caches
                    refills.append(self._refill(old, new, live))
                    meanwhile = replace(meanwhile or before, plan=_common_part(old, new))
                    since = span.start
            if (
                isinstance(plan := state.plan, SchedulePlan)
                and since < span.start == plan.change_at(span.start).at
            ):
                refills.append(move_transfers([plan.change_at(span.start)]))
                staying = _common_part(_at(plan, span.start - 1), _at(plan, span.start))
                meanwhile = replace(meanwhile or state, plan=staying)
            forecasts.append(self._phase(span, since, state, meanwhile, refills))
        return forecasts

    def _after(self, state: LabState, event: Event, plans: Mapping[str, Plan]) -> LabState:
        network = self._instance.network
        if event.scheme:
            return replace(state, plan=plans[event.scheme])
        if event.link:
            return replace(state, down_links=state.down_links ^ {link_number(network, event.link)})
        if event.action in ("cache-down", "cache-up"):
            station = network.stations.index(str(event.station))
            return replace(state, down_caches=state.down_caches ^ {station})
        return state

    def _phase(
        self, span: range, since: int, state: LabState, meanwhile: LabState | None, refills: list[Transfers]
    ) -> LoadForecast:
        network, due = rerouted(self._instance.network, state.down_links), self._due
        instance = replace(self._instance, network=network)
        if state.down_links:
            instance = replace(instance, problem=replace(instance.problem, hops=network.hops))
        transfers = self._transfers(instance, state, span, since)
        if meanwhile is None:
            return forecast_load(instance, self._links, transfers, due)
        refill = _with_path(instance, joined(refills))
        alone = forecast_load(instance, self._links, refill, None).least_seconds
        if due is None:
            # Each user's one request shares the links with each cache's fills.
            lasts = alone * (1 + self._origin / (FILLS_AT_ONCE * max(1, len(np.unique(refill.targets)))))
        else:
            early, times = self._transfers(instance, meanwhile, span, since), due[span.start : span.stop]
            work, offered = forecast_load(instance, self._links, early, None).least_seconds, np.ptp(times)
            lasts = 0.0 if not alone else alone / (1 - work / offered) if work < offered else math.inf
            done = span.start + int(np.searchsorted(times - times[0], lasts))
            transfers = joined(
                [rows_of(early, range(span.start, done)), rows_of(transfers, range(done, span.stop))]
            )
        numbered = replace(refill, requests=np.arange(len(refill.sizes)))
        each = idle_latencies(instance, self._links, numbered, len(refill.sizes))
        in_turn = float(np.bincount(refill.targets, each).max(initial=0)) / FILLS_AT_ONCE
        in_flight = min(alone, FILLS_AT_ONCE * len(np.unique(refill.targets)) * float(each.max(initial=0)))
        load = forecast_load(instance, self._links, transfers, due)
        in_all = forecast_load(instance, self._links, joined([transfers, refill]), None)
        return replace(
            load,
            least_seconds=in_all.least_seconds,
            queue_seconds=load.queue_seconds + in_flight,
            refill_seconds=max(lasts, in_turn),
        )

    def _transfers(self, instance: Instance, state: LabState, span: range, since: int) -> Transfers:
        """Online caches have been running `since` that request."""
        plan, dead = _at(state.plan, span.start), list(state.down_caches)
        numbers = np.arange(span.start, span.stop)
        requests = self._requests.take(slice(span.start, span.stop))
        if isinstance(plan, StaticPlan):
            if dead:
                stored = plan.placement.stored.copy()
                stored[dead] = 0
                plan = replace(plan, placement=replace(plan.placement, stored=stored))
            return _with_path(instance, renumbered(predict(instance, plan, requests), numbers))
        sizes = instance.workload.sizes[requests.items].astype(np.float64)
        direct = Transfers(numbers, np.full(len(span), self._origin, np.int32), requests.stations, sizes)
        if plan is None:
            return _with_path(instance, direct)
        so_far = predict(instance, plan, self._requests.take(slice(since, span.stop)))
        planned = rows_of(replace(so_far, requests=so_far.requests + since), span)
        hops = instance.network.hops
        if isinstance(plan, OnlinePlan):
            caches = plan.caches(requests)
            lost = np.isin(caches, dead) | (hops[requests.stations, caches] >= UNREACHABLE)
        else:
            broken = np.isin(planned.sources, dead) | np.isin(planned.targets, dead)
            broken |= hops[planned.targets, planned.sources] >= UNREACHABLE
            lost = np.isin(numbers, planned.requests[broken])
        both = joined([rows_where(planned, ~lost[planned.requests - span.start]), rows_where(direct, lost)])
        return _with_path(instance, rows_where(both, np.argsort(both.requests, kind="stable")))

    def _refill(self, old: Plan | None, new: Plan | None, stations: frozenset[int]) -> Transfers:
        """What these caches fetch from the origin: a row for each item."""
        workload, capacities = self._instance.workload, self._instance.problem.capacities
        fetched: list[Floats] = []
        for station in sorted(stations):
            if isinstance(new, StrategyPlan) and old is None:
                fetched.append(np.zeros(0))  # it returns empty
            elif isinstance(new, OnlinePlan | StrategyPlan):
                # It holds about the latest items of the warm-up.
                asked = (
                    new.caches(workload.warmup) if isinstance(new, OnlinePlan) else workload.warmup.stations
                )
                latest = workload.warmup.items[asked == station][::-1]
                sizes = workload.sizes[latest[np.sort(np.unique(latest, return_index=True)[1])]]
                sizes = sizes[sizes <= capacities[station]]
                fetched.append(sizes[np.cumsum(sizes) <= capacities[station]].astype(np.float64))
            else:
                assert isinstance(new, StaticPlan)
                parts = new.placement.stored[station]
                kept = parts == (old.placement.stored[station] if isinstance(old, StaticPlan) else 0)
                fetched.append((parts * workload.sizes)[(parts > 0) & ~kept])
        targets = np.repeat(np.array(sorted(stations), np.int32), [len(each) for each in fetched])
        return Transfers(
            np.zeros(len(targets), np.int64),
            np.full(len(targets), self._origin, np.int32),
            targets,
            np.concatenate([np.zeros(0), *fetched]),
        )


def _common_part(old: Plan | None, new: Plan | None) -> Plan | None:
    """What goes on serving while the one is replaced by the other."""
    if not (isinstance(old, StaticPlan) and isinstance(new, StaticPlan)):
        return None
    stored = np.where(old.placement.stored == new.placement.stored, old.placement.stored, 0)
    return replace(old, placement=replace(old.placement, stored=stored))


def _with_path(instance: Instance, transfers: Transfers) -> Transfers:
    return rows_where(transfers, instance.network.hops[transfers.targets, transfers.sources] < UNREACHABLE)
