"""What each event cost: its recovery time, its extra energy, and the bytes that it moved."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from testbed.lab.deploy.event_checks import describe_event, target_of
from testbed.lab.measure import ledgers
from testbed.lab.measure.phase import AppliedEvent, Phase
from testbed.lab.measure.replay import RequestLog
from testbed.model.instance import Instance
from testbed.model.outcome import Transfers
from testbed.model.plan import Plan
from testbed.model.settings import JOULES_A_BYTE, Event
from testbed.simulation.predict import predict

Record = dict[str, Any]  # an entry of `details.events` in result.json
_OUTRUN = 0.25  # An event is outrun if this share of its phase's requests left before it took effect.
_SAME_ROUTES = ("controller-restart", "switch-reconnect")  # These may delay requests, but move none.


def event_records(
    instance: Instance, scale: float, phase: Phase, log: RequestLog, old_plan: Plan, new_plan: Plan
) -> list[Record]:
    """Events at one request share a phase, whose costs go to the last of them."""
    records = [
        _record(each.event, each.rules_changed, recovery_seconds(each, log, phase.part))
        for each in phase.events
    ]
    network, account = instance.network, phase.account
    joules = JOULES_A_BYTE * instance.scenario.energy.hop
    overhead = account.links[:, :, [ledgers.CODING, ledgers.HTTP, ledgers.PACKET_HEADERS]].sum(axis=2)
    carried = ledgers.byte_hops(network, account.links[:, :, ledgers.COUNTED] - overhead) / scale
    planned = _byte_hops(instance, phase.predicted, log.succeeded[phase.predicted.requests])
    last = records[-1]
    last.update(retries=int(log.retries[phase.part].sum()), extra_energy_j=(carried - planned) * joules)
    if account.moved_bytes or new_plan is not old_plan:
        last.update(moved_bytes=round(account.moved_bytes), moved_energy_j=account.moved_byte_hops * joules)
    if new_plan is not old_plan:
        before, after = (_byte_hops(instance, predict(instance, plan)) for plan in (old_plan, new_plan))
        saving = (before - after) / len(instance.workload.requests)
        last["payback_requests"] = math.ceil(account.moved_byte_hops / saving) if saving > 0 else None
    return records


def skipped_record(event: Event, reason: str) -> Record:
    """An event that would change nothing is not carried out, and so costs nothing."""
    record = _record(event, 0, 0.0) | {"retries": 0, "extra_energy_j": 0.0, "skipped": reason}
    if event.scheme:
        record.update(moved_bytes=0, moved_energy_j=0.0, payback_requests=None)
    return record


def recovery_seconds(applied: AppliedEvent, log: RequestLog, part: slice) -> float:
    """From the event until its rules are confirmed and the requests in flight meanwhile are served.

    A request that failed is left out, since its time is only that of a timeout.
    """
    started = log.started[part]
    ended = started + log.latencies[part]
    caught = log.succeeded[part] & (started <= applied.confirmed) & (ended >= applied.began)
    return float(ended[caught].max(initial=applied.confirmed) - applied.began)


def outrun_warning(phase: Phase, log: RequestLog) -> str | None:
    """How long an event takes depends on the machine. That matters if much of its phase passes meanwhile."""
    rerouting = [each for each in phase.events if each.event.action not in _SAME_ROUTES]
    if not rerouting:
        return None
    early = int(np.count_nonzero(log.started[phase.part] < rerouting[-1].confirmed))
    if early <= _OUTRUN * len(phase.span):
        return None
    return (
        f"the replay outran {describe_event(rerouting[-1].event)}: {early:,} of the next "
        f"{len(phase.span):,} requests left before it took effect, so the energy depends on this machine's "
        "speed; use a lower emulation.rate, or more requests"
    )


def _record(event: Event, rules_changed: int, recovery: float) -> Record:
    return {
        "at": event.at,
        "action": event.action,
        "target": target_of(event),
        "rules_changed": rules_changed,
        "recovery_seconds": recovery,
    }


def _byte_hops(instance: Instance, transfers: Transfers, counted: np.ndarray | bool = True) -> float:
    return float((transfers.sizes * counted) @ instance.network.hops[transfers.targets, transfers.sources])
