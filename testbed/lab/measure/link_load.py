"""Estimates how busy the shaped links will be. The estimates set timeouts and caveats, and no figure."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from testbed.formatting import quantity
from testbed.lab.network.tcp import LEAST_RTO, framing_factor, round_trips
from testbed.lab.scale import REQUEST_OVERHEAD, choose_scale, has_true_bandwidths
from testbed.model.arrays import Floats, Indices, Ints
from testbed.model.instance import Instance
from testbed.model.outcome import Transfers
from topologies.graph import Link


def advice(instance: Instance) -> str:
    keys = "workload.rate" if instance.is_replayed_physically else "emulation.rate, speed or scale"
    return f"lower {keys}, or raise the bandwidth"


@dataclass(frozen=True)
class LoadForecast:
    least_seconds: float = 0.0  # how long the busiest link needs for its bytes
    queue_seconds: float = 0.0  # the longest wait at any link, in an open loop
    overload: str | None = None  # a warning, if requests come faster than a link can carry them
    refill_seconds: float = 0.0  # how long the links make a refill of caches last


def forecast_load(
    instance: Instance, links: Sequence[Link], transfers: Transfers, due: Floats | None
) -> LoadForecast:
    """`links` are the network's, with the bandwidths in force. Transfers come in the order of `due`."""
    busiest, longest_wait, overload = 0.0, 0.0, None
    for number, rows, seconds in _link_work(instance, links, transfers):
        busiest = max(busiest, work := float(seconds.sum()))
        if due is None:
            continue
        wait = float(_waits(due[transfers.requests[rows]], seconds).max())
        span = float(due[transfers.requests[-1]] - due[transfers.requests[0]])
        # A few requests that arrive together make a queue, but not an overload.
        if work == busiest and work > span and wait > 3 * seconds.max():
            overload = (
                f"the load exceeds the link from {links[number].source!r} to {links[number].target!r}: at "
                f"{quantity(links[number].bandwidth, 'bit/s')} it needs {duration(work)} for requests that "
                f"arrive within {duration(span)}, so the latencies measure a queue that keeps growing; "
                f"{advice(instance)}"
            )
        longest_wait = max(longest_wait, wait)
    return LoadForecast(busiest, longest_wait, overload)


def unavoidable_overload(instance: Instance, due: Floats, fixed: bool) -> str | None:
    """A warning, if no scheme, or no `fixed` placement, could keep a paced load within the links' bandwidth.

    What a station's own cache cannot hold must enter over that station's links, and what all the caches
    together cannot hold must cross the origin's: for each request if the placement is fixed, or else once.
    """
    network, requests, capacities = instance.network, instance.workload.requests, instance.problem.capacities
    places = [("the origin's link", [network.uplink], requests.items, capacities.sum(dtype=float))]
    for number, station in enumerate(network.stations):
        own_links = [link for link in network.links if station in (link.source, link.target)]
        if all(link.bandwidth for link in own_links):
            items = requests.items[requests.stations == number]
            places.append((f"the links into station {station!r}", own_links, items, capacities[number]))
    span, scale = (
        float(due[-1] - due[0]),
        1 if has_true_bandwidths(instance.scenario) else choose_scale(instance),
    )
    for place, links, items, capacity in places:
        bandwidth = sum(link.bandwidth or np.inf for link in links)
        missed = _least_missed_bytes(instance.workload.sizes, items if fixed else np.unique(items), capacity)
        bits, scope = 8 * scale * missed, "under any fixed placement" if fixed else "under any scheme"
        if span > 0 and bits / span > bandwidth:
            return (
                f"the load exceeds {place} {scope}: at least "
                f"{quantity(bits / span, 'bit/s')} on {quantity(bandwidth, 'bit/s')}; {advice(instance)}"
            )
    return None


def idle_latencies(instance: Instance, links: Sequence[Link], transfers: Transfers, requests: int) -> Floats:
    """For each request, the seconds that the links' bandwidth and delay would cost it on an idle network."""
    paths, path_of_row = _paths(instance, transfers)
    crossed = [[links[number] for number, _ in path] for path in paths]
    bandwidths = np.array([min((link.bandwidth or np.inf for link in on), default=np.inf) for on in crossed])
    delays = np.array([sum(link.delay or 0.0 for link in on) for on in crossed])
    size = _wire_bytes(instance, transfers.sizes)
    trips = (
        2 if has_true_bandwidths(instance.scenario) else round_trips(size, instance.scenario.emulation.mtu)
    )
    seconds = 8 * size / bandwidths[path_of_row] + 2 * trips * delays[path_of_row]
    latencies = np.zeros(requests)
    np.maximum.at(latencies, transfers.requests, seconds)
    return latencies


def link_seconds(
    instance: Instance, links: Sequence[Link], transfers: Transfers, sent: Floats, latencies: Floats
) -> Floats:
    """For each request, the part of its latency that the links account for.

    That is its time on idle links or, if longer, the time for which a link on its way was busy while it was
    under way. A timeout on a lossy path is the links' as well. `sent` is when each request left.
    """
    seconds = idle_latencies(instance, links, transfers, len(sent))
    ends = sent + latencies
    for _, rows, work in _link_work(instance, links, transfers):
        numbers = transfers.requests[rows]
        order = np.argsort(sent[numbers], kind="stable")
        arrivals, work = sent[numbers][order], work[order]
        left, done = arrivals + _waits(arrivals, work), np.cumsum(work)
        # The link's busy seconds so far, at the moments when it takes up and finishes each transfer.
        moments, busy = (np.column_stack([each - work, each]).ravel() for each in (left, done))
        meanwhile = np.interp(ends[numbers], moments, busy) - np.interp(sent[numbers], moments, busy)
        np.maximum.at(seconds, numbers, meanwhile)
    if any(link.loss for link in links):
        paths, path_of_row = _paths(instance, transfers)
        lossy = np.array([any(links[number].loss for number, _ in path) for path in paths], bool)
        numbers = transfers.requests[lossy[path_of_row]]
        seconds[numbers[latencies[numbers] >= LEAST_RTO]] = np.inf
    return np.minimum(seconds, latencies)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return quantity(seconds, "s")


def _link_work(
    instance: Instance, links: Sequence[Link], transfers: Transfers
) -> Iterator[tuple[int, np.ndarray, Floats]]:
    """For each direction of a link with a bandwidth: the link, the rows that cross it, and their seconds."""
    paths, path_of_row = _paths(instance, transfers)
    crossing: dict[tuple[int, bool], list[int]] = defaultdict(list)
    for number, path in enumerate(paths):
        for step in path:
            crossing[step].append(number)
    bits = 8 * _wire_bytes(instance, transfers.sizes)
    for (number, _), users in crossing.items():
        if bandwidth := links[number].bandwidth:
            rows = np.isin(path_of_row, users)
            yield number, rows, bits[rows] / bandwidth


def _paths(instance: Instance, transfers: Transfers) -> tuple[list[list[tuple[int, bool]]], Ints]:
    """The distinct paths that the transfers take, and the number of each row's path."""
    sides = len(instance.network.stations) + 1
    pairs, which = np.unique(
        transfers.sources.astype(np.int64) * sides + transfers.targets, return_inverse=True
    )
    return [instance.network.path(*divmod(pair, sides)) for pair in pairs.tolist()], which


def _wire_bytes(instance: Instance, true_sizes: Floats) -> Floats:
    """In the direction of the data, which carries about half of a request's fixed overhead."""
    if has_true_bandwidths(instance.scenario):
        return true_sizes * choose_scale(instance)  # fair queues charge for no header
    factor = choose_scale(instance) * framing_factor(instance.scenario.emulation.mtu)
    return true_sizes * factor + REQUEST_OVERHEAD / 2


def _waits(arrivals: Floats, seconds: Floats) -> Floats:
    """The time that each arrival spends in a first-in, first-out queue (Lindley's equation)."""
    served = np.cumsum(seconds)
    return served + np.maximum.accumulate(arrivals - (served - seconds)) - arrivals


def _least_missed_bytes(sizes: Ints, items: Indices, capacity: float) -> float:
    """The bytes that miss a cache which holds the most requested items, and a part of the next."""
    distinct, counts = np.unique(items, return_counts=True)
    order = np.argsort(-counts)
    ranked = sizes[distinct[order]].astype(np.float64)
    return float(np.clip(np.cumsum(ranked) - capacity, 0, ranked) @ counts[order])
