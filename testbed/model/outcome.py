"""What became of one scheme's requests, in the model and on the wire."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Floats, Indices, Ints
from testbed.model.plan import Plan


@dataclass(frozen=True, eq=False)
class Transfers:
    """Payload moved for requests, in true-size bytes: one row for each request, source and target.

    A row whose source is its target is a local hit. A coded request has a row for each share. Bytes that
    pass through caches on their way, as through the home under hash routing, have a row for each leg.
    """

    requests: Ints
    sources: Indices  # the origin is K
    targets: Indices
    sizes: Floats

    def traffic(self, stations: int) -> Floats:
        """K x (K + 1): bytes into each station (row) from each source (column)."""
        cells = self.targets.astype(np.int64) * (stations + 1) + self.sources
        totals = np.bincount(cells, self.sizes, stations * (stations + 1))
        return totals.astype(np.float64).reshape(stations, stations + 1)


@dataclass(frozen=True)
class LinkLedger:
    """One direction of one link, in bytes as sent (not scaled up)."""

    link: int  # its number in `Network.links`
    forward: bool
    counted: int  # the switch's port counter
    packets: int
    payload: int
    coding: int  # padding and chunk headers
    http_headers: int
    packet_headers: int  # Ethernet, IP and TCP, bare acknowledgements included
    retransmitted: int

    @property
    def unexplained(self) -> int:
        explained = self.payload + self.coding + self.http_headers + self.packet_headers + self.retransmitted
        return self.counted - explained


@dataclass(frozen=True, eq=False)
class Measurement:
    """What the lab saw. Bytes are true-size unless a field says otherwise."""

    scale: float
    delivered: Transfers  # from the servers' logs
    links: list[LinkLedger]
    wire_byte_hops: float  # port counters times hops
    radio_wire_bytes: float  # port counters of the users' links
    radio_payload_bytes: float  # bodies that users received
    coding_byte_hops: float  # padding, chunk headers and extra chunks
    fill_byte_hops: float  # port counters while the caches were filled
    latencies: Floats  # seconds, for each request
    succeeded: NDArray[np.bool_]  # for each request
    retries: Indices  # for each request
    problems: list[str]  # contradictions of the plan; any makes the run invalid
    warnings: list[str]
    # Plain JSON, copied into the scheme's result: "rules", "coding", "events", "pacing".
    details: dict[str, Any] = field(default_factory=dict)
    detours: Floats | float = 0.0  # byte-hops that paths round dead links added to each row of `delivered`
    moved_byte_hops: float = 0.0  # payload that events and schedules moved into caches; part of the counters
    stranded: int = 0  # failed requests that had no path, and so contradict nothing
    # Each station's radio link: `link` is the station's number, and forward is from the user to the switch.
    radio_links: list[LinkLedger] = field(default_factory=list)
    # The part of each latency that shaped links account for. None: no link is shaped, or the machine lagged.
    link_seconds: Floats | None = None
    moves: Transfers | None = None  # a schedule's, from the servers' logs
    move_detours: Floats | float = 0.0  # as `detours`, for each row of `moves`


@dataclass(frozen=True, eq=False)
class Outcome:
    plan: Plan
    predicted: Transfers
    replay_seconds: float
    measurement: Measurement | None = None  # None when simulated
    moves: Transfers | None = None  # those that a schedule plans; they are in no row of `predicted`
