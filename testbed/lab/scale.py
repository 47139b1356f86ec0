"""The scale of a run: the share of each item's bytes that is really sent."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from testbed.model.arrays import Ints
from testbed.model.instance import Instance
from testbed.model.settings import Scenario
from topologies.graph import Link

# What one request adds to a link whatever its size: two HTTP heads, a handshake and a close.
REQUEST_OVERHEAD = 850
SWAMPED = 0.2  # Protocol overhead above this share of the payload is warned of.
_TRAFFIC = 500e6  # The automatic scale aims to send fewer bytes than this for each scheme.
_SLOWEST_LINK = 8.0  # tc counts whole bytes a second
_MOST_BIT_RATE = 200e6
_FEW_PACKETS = 5
_LEAST_MEAN = 10e3  # It keeps the mean request above this size, or headers would swamp the payload.


def choose_scale(instance: Instance) -> float:
    """Returns the scenario's scale or, if it sets none, the largest power of ten that keeps the run short."""
    if instance.scenario.emulation.scale is not None:
        return instance.scenario.emulation.scale
    return shared_scale([instance])


def shared_scale(instances: Iterable[Instance]) -> float:
    """The largest power of ten that keeps every run short, unless headers would then swamp one of them.

    No run is made over ten times as long as it would be alone. One that is swamped for it says so itself.
    """
    short, clear, least_alone = 1.0, 0.0, 1.0
    for instance in instances:
        sizes = instance.workload.sizes.astype(np.float64)
        requested = sizes[instance.workload.requests.items]
        traffic = requested.sum() + np.minimum(instance.problem.capacities, sizes.sum()).sum()
        own_short = 10.0 ** min(0, math.floor(math.log10(_TRAFFIC / max(traffic, 1.0))))
        own_clear = _least_clear_scale(instance) if len(requested) else 0.0
        if instance.is_replayed_physically and (rate := instance.workload.request_rate):
            # The pace is given, so the scale must keep the bit rate within what the machine carries.
            carried = 10.0 ** min(0, math.floor(math.log10(_MOST_BIT_RATE / (8 * rate * requested.mean()))))
            fine = min(1.0, 10 * own_clear)  # Links share fairly only among items of many packets.
            own_short = own_clear = max(own_clear, min(fine, carried))
        short, clear = min(short, own_short), max(clear, own_clear)
        least_alone = min(least_alone, max(own_short, own_clear))
    return min(max(short, clear), 10.0 ** round(math.log10(least_alone) + 1))


def sent_sizes(sizes: Ints, scale: float) -> Ints:
    return sizes if scale == 1 else np.maximum(1, np.rint(sizes * scale)).astype(np.int64)


def has_true_bandwidths(scenario: Scenario) -> bool:
    """Otherwise they apply to the bytes as sent."""
    return scenario.workload.rate is not None


def lab_links(instance: Instance) -> tuple[Link, ...]:
    """The network's links, with the bandwidths that apply to the bytes as sent."""
    scale = choose_scale(instance) if has_true_bandwidths(instance.scenario) else 1
    return tuple(
        replace(link, bandwidth=max(link.bandwidth * scale, _SLOWEST_LINK)) if link.bandwidth else link
        for link in instance.network.links
    )


def has_bandwidth(instance: Instance) -> bool:
    return instance.scenario.emulation.shape and any(link.bandwidth for link in instance.network.links)


def has_unscaled_bandwidth(instance: Instance) -> bool:
    return has_bandwidth(instance) and not has_true_bandwidths(instance.scenario)


def bandwidth_warning(scale: float) -> str:
    return (
        f"the automatic scale of {scale:g} shrinks the items but not the links' bandwidth, so transfers "
        f"are {1 / scale:,.0f} times quicker than at true size, and another count of requests may change "
        "that; set workload.rate, so that the lab scales the bandwidths too, or set emulation.scale"
    )


def scale_warnings(instance: Instance) -> list[str]:
    """How the scale will distort the figures, as far as the scenario alone tells."""
    scale, warnings = choose_scale(instance), []
    if instance.scenario.emulation.scale is None and scale < 1 and has_unscaled_bandwidth(instance):
        warnings.append(bandwidth_warning(scale))
    if len(items := instance.workload.requests.items):
        mean = sent_sizes(instance.workload.sizes, scale)[items].mean(dtype=float)
        if SWAMPED * mean < REQUEST_OVERHEAD:
            warnings.append(
                f"at scale {scale:g} the mean request is {mean:,.0f} bytes, and protocol overhead adds about "
                f"{REQUEST_OVERHEAD} to each, which swamps the measured energy: {overhead_advice(instance)}"
            )
        elif (
            instance.is_replayed_physically
            and scale < 1
            and mean < _FEW_PACKETS * instance.scenario.emulation.mtu
        ):
            warnings.append(
                f"at scale {scale:g} the mean request is only a few packets, so links share coarsely and the "
                "slowest latencies come out somewhat long; raise emulation.scale, or lower emulation.mtu"
            )
    return warnings


def overhead_advice(instance: Instance) -> str:
    """What would make protocol overhead a smaller part of the traffic."""
    scale, better = choose_scale(instance), _least_clear_scale(instance)
    if better > scale:
        return f"use --set emulation.scale={better:g}"
    if instance.scenario.emulation.mtu < 1500:
        return "raise emulation.mtu"
    if scale < 1:
        return f"use --set emulation.scale={min(1.0, 10 * scale):g}"
    return "the items have their true sizes at emulation.scale=1, so a real network would pay it too"


def _least_clear_scale(instance: Instance) -> float:
    """The smallest power of ten, up to 1, at which headers do not swamp the mean request."""
    mean = instance.workload.sizes[instance.workload.requests.items].mean(dtype=float)
    return 10.0 ** min(0, math.ceil(math.log10(_LEAST_MEAN / mean)))
