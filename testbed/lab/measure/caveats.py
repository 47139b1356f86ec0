"""Finds the figures of a valid replay that would still mislead."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from testbed.lab.measure.ledgers import COUNTED, HTTP, PACKET_HEADERS, PAYLOAD, RETRANSMITTED
from testbed.lab.measure.link_load import advice, duration
from testbed.lab.measure.phase import Phase
from testbed.lab.measure.replay import RequestLog
from testbed.lab.measure.validation import TOLERANCE, link_name
from testbed.lab.scale import SWAMPED, choose_scale, overhead_advice
from testbed.model.arrays import Floats
from testbed.model.instance import Instance
from testbed.model.plan import Plan, StrategyPlan
from topologies.graph import Link

_OUTLASTED, _GRACE = 1.5, 1.0  # a factor on the time within which requests are due, and seconds on top


def overhead_warning(instance: Instance, links: Floats) -> str | None:
    """`links` is a TrafficAccount's table, here and below."""
    energy = _energy_by_column(instance, links)
    overhead = energy[HTTP] + energy[PACKET_HEADERS]
    if not energy[PAYLOAD] or overhead <= SWAMPED * energy[PAYLOAD]:
        return None
    return (
        f"at scale {choose_scale(instance):g} protocol overhead is {overhead / energy[COUNTED]:.0%} of the "
        f"measured energy: {overhead_advice(instance)}"
    )


def retransmission_warning(instance: Instance, links: Floats) -> str | None:
    """For links that lose nothing. `links` must leave out the retransmissions that events explain."""
    energy = _energy_by_column(instance, links)
    if energy[RETRANSMITTED] <= TOLERANCE * energy[COUNTED]:
        return None
    worst = int(links[:, :, RETRANSMITTED].sum(axis=1).argmax())
    return (
        f"TCP retransmitted although no link is set to lose packets, most on {link_name(instance, worst)}; "
        f"that is {energy[RETRANSMITTED] / energy[COUNTED]:.0%} of the measured energy, and is not the "
        "scheme's doing"
    )


def foresight_warning(plan: Plan) -> str | None:
    """For a replay with events."""
    if not isinstance(plan, StrategyPlan) or plan.futures is None:
        return None
    return (
        f"{plan.name} was told every request that each cache would get; once a failure or a "
        "replacement keeps some away it evicts blindly, so its later figures mean nothing"
    )


def busiest_link_share(conditions: Sequence[Link], links: Floats, seconds: float) -> float:
    """The largest share of its bandwidth that any link used, by its counters."""
    needed = [
        8 * links[number, :, COUNTED].max() / link.bandwidth
        for number, link in enumerate(conditions)
        if link.bandwidth
    ]
    return float(max(needed, default=0.0) / seconds) if seconds > 0 else 0.0


def backlog_warning(instance: Instance, phases: Sequence[Phase], log: RequestLog) -> str | None:
    """For a paced replay in which a tenth of some phase's requests ended long after the last was due."""
    backlog, due = False, 0.0
    for phase in phases:
        started, served = log.started[phase.part], log.succeeded[phase.part]
        due += (span := float(np.ptp(started)) if len(started) else 0.0)
        if served.any():
            latencies = log.latencies[phase.part][served]
            ended = np.quantile(started[served] + latencies, 0.9) - started.min()
            backlog |= bool(ended > _OUTLASTED * span + _GRACE + 2 * phase.idle_seconds)
    if not backlog:
        return None
    return (
        f"the replay took {duration(sum(phase.seconds for phase in phases))} for requests that were due "
        f"within {duration(due)}, so its latencies measure a backlog; {advice(instance)}"
    )


def _energy_by_column(instance: Instance, links: Floats) -> Floats:
    """In proportion to joules."""
    network, constants = instance.network, instance.scenario.energy
    weights = [link.hops * constants.hop for link in network.links] + [constants.radio] * len(
        network.stations
    )
    return np.array(weights) @ links.sum(axis=1)
