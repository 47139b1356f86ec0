"""Finds the figures of a valid replay that would still mislead."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from testbed.lab.measure.ledgers import COUNTED, HTTP, PACKET_HEADERS, PAYLOAD, RETRANSMITTED
from testbed.lab.measure.validation import TOLERANCE, link_name
from testbed.lab.scale import SWAMPED, choose_scale, overhead_advice
from testbed.model.arrays import Floats
from testbed.model.instance import Instance
from topologies.graph import Link

_CLEARLY_THE_LINKS = 0.005  # seconds; a machine that keeps up adds far less than this to a request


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
    """For traffic that met no lossy link and no failure, and so had no reason to be sent twice."""
    energy = _energy_by_column(instance, links)
    if energy[RETRANSMITTED] <= TOLERANCE * energy[COUNTED]:
        return None
    worst = int(links[:, :, RETRANSMITTED].sum(axis=1).argmax())
    return (
        f"TCP retransmitted although no link is set to lose packets, most on {link_name(instance, worst)}; "
        f"that is {energy[RETRANSMITTED] / energy[COUNTED]:.0%} of the measured energy, and is not the "
        "scheme's doing"
    )


def busiest_link_share(conditions: Sequence[Link], links: Floats, seconds: float) -> float:
    """The largest share of its bandwidth that any link used, by its counters."""
    needed = [
        8 * links[number, :, COUNTED].max() / link.bandwidth
        for number, link in enumerate(conditions)
        if link.bandwidth
    ]
    return float(max(needed, default=0.0) / seconds) if seconds > 0 else 0.0


def links_set_latencies(measured: Floats, idle: Floats, busiest_share: float) -> bool:
    """Whether the emulated links account for the `measured` latencies of a machine that kept up.

    They do if they would be slow even when `idle`, if that time is most of the whole, or if one is so busy
    that packets queue for it.
    """
    if not idle.any():
        return False
    return bool(idle.mean() >= min(_CLEARLY_THE_LINKS, measured.mean() / 2) or busiest_share >= 0.5)


def _energy_by_column(instance: Instance, links: Floats) -> Floats:
    """In proportion to joules."""
    network, constants = instance.network, instance.scenario.energy
    weights = [link.hops * constants.hop for link in network.links] + [constants.radio] * len(
        network.stations
    )
    return np.array(weights) @ links.sum(axis=1)
