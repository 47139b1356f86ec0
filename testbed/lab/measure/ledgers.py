"""Turns a reading into the `delivered` ledger, and accounts for each link's counters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from testbed.cache.chunks import HEADER
from testbed.cache.journal import FILLING, MOVING, UNNUMBERED, Kind
from testbed.coding.codes import make_code
from testbed.lab.measure.meter import Reading
from testbed.lab.measure.transfers import joined
from testbed.lab.network.tcp import PACKET_HEADER, SACK_OPTIONS, SYN_OPTIONS
from testbed.model.arrays import Floats, Ints
from testbed.model.instance import Instance
from testbed.model.network import UNREACHABLE, Network
from testbed.model.outcome import LinkLedger, Transfers

# The columns of `TrafficAccount.links`, named as in LinkLedger.
COUNTED, PACKETS, PAYLOAD, CODING, HTTP, PACKET_HEADERS, RETRANSMITTED = range(7)
_FORWARD, _BACK = 0, 1  # On a radio link, forward is from the user to the switch.
_UNSEEN_PACKETS = 4  # of a connection's handshake and close, which its socket may not count
_MOST_RESENDS = 8  # of one connection's SYN and request


@dataclass(frozen=True)
class TrafficAccount:
    delivered: Transfers
    # link x (forward, back) x column, in bytes as sent. The stations' radio links follow the network's links.
    links: Floats
    moved_bytes: float  # the true-size bytes that events filled caches with
    moved_byte_hops: float
    extra_chunks: int
    detours: Floats  # for each row of `delivered`: the byte-hops that paths round dead links added
    moves: Transfers  # a schedule's, which all bear the request number 0
    move_detours: Floats


def account_traffic(instance: Instance, network: Network, sizes: Ints, reading: Reading) -> TrafficAccount:
    """`network` has the paths in use, and `sizes` are the items' as sent."""
    # A request with no number is somebody else's, so its payload must not explain any counter.
    rows = reading.rows[reading.rows["request"] != UNNUMBERED]
    whole, count = instance.scenario.coding.chunks, len(network.stations) + 1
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

    links = np.zeros((len(reading.counters), 2, 7))
    links[:, :, :PAYLOAD] = reading.counters
    backhaul, radio = np.split(links, [len(network.links)])
    backhaul[:, :, PAYLOAD] = network.link_loads(by_pair(useful))
    backhaul[:, :, CODING] = network.link_loads(by_pair(np.where(chunked, payload - useful, 0)))
    radio[:, _BACK, PAYLOAD] = np.bincount(rows["target"], payload * rows["to_user"], count)[:-1]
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
    moved = by_pair(np.where(rows["request"] == FILLING, true_bytes, 0))[:-1]
    moving = rows["request"] == MOVING
    sources, targets = (rows[end][moving].astype(np.int32) for end in ("source", "target"))
    moves = Transfers(np.zeros(moving.sum(), np.int64), sources, targets, true_bytes[moving])
    longer = np.where(network.hops < UNREACHABLE, network.hops - instance.network.hops, 0)
    detours = delivered.sizes * longer[delivered.targets, delivered.sources]
    move_detours = moves.sizes * longer[moves.targets, moves.sources]
    extra_chunks = int(chunks[kind[chunked] == Kind.EXTRA].sum())
    moved_byte_hops = float((moved * instance.network.hops).sum())
    return TrafficAccount(
        delivered, links, float(moved.sum()), moved_byte_hops, extra_chunks, detours, moves, move_detours
    )


def combined(accounts: Sequence[TrafficAccount]) -> TrafficAccount:
    return TrafficAccount(
        joined([each.delivered for each in accounts]),
        np.sum([each.links for each in accounts], axis=0),
        sum(each.moved_bytes for each in accounts),
        sum(each.moved_byte_hops for each in accounts),
        sum(each.extra_chunks for each in accounts),
        np.concatenate([each.detours for each in accounts]),
        joined([each.moves for each in accounts]),
        np.concatenate([each.move_detours for each in accounts]),
    )


def _frame_bytes(instance: Instance, sizes: Ints) -> Ints:
    coding = instance.scenario.coding
    distinct, which = np.unique(sizes, return_inverse=True)
    lengths = [
        HEADER.size + make_code(coding.code, coding.chunks, size).chunk_bytes for size in distinct.tolist()
    ]
    return np.array(lengths, np.int64)[which]


def _add_overhead(links: Floats, network: Network, reading: Reading) -> None:
    """Fill in the columns for headers and retransmissions.

    HTTP heads and handshakes are known exactly. For the rest, TCP's own counts give only a ceiling: a packet
    that was sent twice crossed a link twice only if it was lost beyond that link.
    """
    # By link and direction: HTTP bytes, SYN options, and ceilings on packets, resent bytes and other options.
    totals = np.zeros((len(links), 2, 5))
    for peer in reading.peers:
        asked_again = min(peer.client_resent_packets, _MOST_RESENDS * peer.connections)
        # A packet that is lost, or that comes after the close, crosses links but reaches no socket.
        unseen = _UNSEEN_PACKETS * peer.connections + 2 * asked_again + peer.packets_received / 2
        handshakes, options = SYN_OPTIONS * peer.connections, SACK_OPTIONS * asked_again
        answers = (peer.header_bytes, handshakes, peer.packets_sent + unseen, peer.resent_bytes, options)
        requests = (
            peer.request_bytes,
            handshakes,
            peer.packets_received + unseen,
            asked_again * peer.request_bytes / peer.connections,
            options + SACK_OPTIONS * peer.packets_received_with_loss,
        )
        radio = [(len(network.links) + peer.client, False)] if peer.is_user else []
        for link, forward in network.path(peer.server, peer.client) + radio:
            totals[link, _FORWARD if forward else _BACK] += answers
        radio = [(link, True) for link, _ in radio]
        for link, forward in radio + network.path(peer.client, peer.server):
            totals[link, _FORWARD if forward else _BACK] += requests
    http, handshake_options, most_packets, most_resent, most_options = np.moveaxis(totals, 2, 0)
    links[:, :, HTTP] = http
    headers = PACKET_HEADER * np.minimum(links[:, :, PACKETS], np.ceil(most_packets))
    links[:, :, PACKET_HEADERS] = headers + handshake_options
    left = links[:, :, COUNTED] - links[:, :, PAYLOAD:].sum(axis=2)
    links[:, :, RETRANSMITTED] = np.clip(left, 0, most_resent)
    links[:, :, PACKET_HEADERS] += np.clip(left - links[:, :, RETRANSMITTED], 0, most_options)


def link_ledgers(links: Floats) -> list[LinkLedger]:
    return [
        LinkLedger(link, way == 0, *np.rint(links[link, way]).astype(int).tolist())
        for link in range(len(links))
        for way in (0, 1)
    ]


def byte_hops(network: Network, link_bytes: np.ndarray) -> float:
    """`link_bytes` is an array of link x direction. Radio links in it count for nothing."""
    return float(
        link_bytes[: len(network.links)].sum(axis=1)
        @ np.array([link.hops for link in network.links], np.float64)
    )
