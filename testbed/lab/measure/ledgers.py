"""Turns a reading into the `delivered` ledger, and accounts for each link's counters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from testbed.cache.chunks import HEADER
from testbed.cache.journal import Kind
from testbed.coding.codes import make_code
from testbed.lab.measure.meter import Reading
from testbed.lab.network.hosts import PACKET_HEADER, SYN_OPTIONS
from testbed.lab.running_network import UNREACHABLE
from testbed.model.arrays import Floats, Ints
from testbed.model.instance import Instance
from testbed.model.network import Network
from testbed.model.outcome import LinkLedger, Transfers

# The columns of `TrafficAccount.links`, named as in LinkLedger.
COUNTED, PACKETS, PAYLOAD, CODING, HTTP, PACKET_HEADERS, RETRANSMITTED = range(7)


@dataclass(frozen=True)
class TrafficAccount:
    delivered: Transfers
    links: Floats  # link x (forward, back) x column, in bytes as sent
    moved_bytes: float  # true-size, that filled caches
    moved_byte_hops: float
    extra_chunks: int
    detour_byte_hops: float


def account_traffic(instance: Instance, network: Network, sizes: Ints, reading: Reading) -> TrafficAccount:
    """`network` has the paths in use, and `sizes` are the items' as sent."""
    rows, whole, count = reading.rows, instance.scenario.coding.chunks, len(network.stations) + 1
    kind, items, payload = rows["kind"], rows["item"], rows["payload"]
    chunked = np.isin(kind, (Kind.SHARE, Kind.EXTRA, Kind.FILL_SHARE))
    chunks = payload[chunked] // _frame_bytes(instance, sizes[items[chunked]])
    parts = payload / sizes[items]  # exactly 1 for a whole body
    parts[chunked] = chunks / whole
    parts[kind == Kind.EXTRA] = 0
    true_bytes = np.rint(parts * whole * instance.workload.sizes[items]) / whole
    useful = parts * sizes[items]

    def by_pair(values: np.ndarray) -> Floats:
        cells = rows["target"].astype(np.int64) * count + rows["source"]
        return np.bincount(cells, values, count * count).astype(np.float64).reshape(count, count)

    links = np.zeros((len(network.links), 2, 7))
    links[:, :, :PAYLOAD] = reading.links
    links[:, :, PAYLOAD] = network.link_loads(by_pair(useful))
    links[:, :, CODING] = network.link_loads(by_pair(np.where(chunked, payload - useful, 0)))
    _add_overhead(links, network, reading)

    # What a cache passes on to its own user has already been counted on its way to the cache.
    passed_on = (kind == Kind.RELAY) & (rows["source"] == rows["target"])
    served = (rows["request"] >= 0) & (kind != Kind.EXTRA) & ~passed_on
    order = np.flatnonzero(served)[np.argsort(rows["request"][served], kind="stable")]
    delivered = Transfers(
        rows["request"][order].astype(np.int64),
        rows["source"][order].astype(np.int32),
        rows["target"][order].astype(np.int32),
        true_bytes[order],
    )
    moved = by_pair(np.where(np.isin(kind, (Kind.FILL, Kind.FILL_SHARE)), true_bytes, 0))[:-1]
    detours = np.where(network.hops < UNREACHABLE, network.hops - instance.network.hops, 0)
    detour = float((delivered.traffic(count - 1) * detours).sum())
    extra_chunks = int(chunks[kind[chunked] == Kind.EXTRA].sum())
    moved_byte_hops = float((moved * instance.network.hops).sum())
    return TrafficAccount(delivered, links, float(moved.sum()), moved_byte_hops, extra_chunks, detour)


def _frame_bytes(instance: Instance, sizes: Ints) -> Ints:
    coding = instance.scenario.coding
    distinct, which = np.unique(sizes, return_inverse=True)
    lengths = [
        HEADER.size + make_code(coding.code, coding.chunks, size).chunk_bytes for size in distinct.tolist()
    ]
    return np.array(lengths, np.int64)[which]


def _add_overhead(links: Floats, network: Network, reading: Reading) -> None:
    resent = np.zeros(links.shape[:2])
    for (source, target), (connections, asked, heads, again) in reading.pairs.items():
        for start, goal, http, repeated in ((source, target, heads, again), (target, source, asked, 0)):
            for link, forward in network.path(start, goal):
                way = 0 if forward else 1
                links[link, way, HTTP] += http
                links[link, way, PACKET_HEADERS] += connections * SYN_OPTIONS
                resent[link, way] += repeated
    links[:, :, PACKET_HEADERS] += links[:, :, PACKETS] * PACKET_HEADER
    # A segment sent twice crossed a link twice only if it was lost beyond it, so TCP's count is a ceiling.
    left = links[:, :, COUNTED] - links[:, :, PAYLOAD:].sum(axis=2)
    links[:, :, RETRANSMITTED] = np.clip(left, 0, resent)


def link_ledgers(links: Floats) -> list[LinkLedger]:
    return [
        LinkLedger(link, way == 0, *np.rint(links[link, way]).astype(int).tolist())
        for link in range(len(links))
        for way in (0, 1)
    ]


def byte_hops(network: Network, link_bytes: np.ndarray) -> float:
    """Of an array of link x direction."""
    return float(link_bytes.sum(axis=1) @ np.array([link.hops for link in network.links], np.float64))
