"""A server's log of what it sent: the `delivered` ledger, and the counted overhead."""

from __future__ import annotations

import struct
import tempfile
from collections import defaultdict
from enum import IntEnum
from typing import Any


class Kind(IntEnum):
    ITEM = 0  # from this server's own store
    RELAY = 1  # fetched or decoded for this request, and passed on
    SHARE = 2  # chunks
    EXTRA = 3  # chunks beyond an item's count, because the first set did not decode
    FILL = 4
    FILL_SHARE = 5


UNNUMBERED, FILLING, MOVING = -1, -2, -3  # in place of a request's number; a schedule's fills are moves
FILLS = (FILLING, MOVING)
SELF = 0  # in place of a peer's address

# arrival (ns), payload bytes, request, item, peer address, kind
ROW = struct.Struct("<qqiiIi")
_BUFFER = 1 << 16
_FAULTS_KEPT = 1000


class Journal:
    def __init__(self) -> None:
        self._rows = tempfile.TemporaryFile(buffering=_BUFFER)  # noqa: SIM115 - lives as long as the server
        self._peers: defaultdict[int, list[int]] = defaultdict(lambda: [0] * 7)
        self._silent: defaultdict[int, list[int]] = defaultdict(lambda: [0] * 7)
        self._faults: list[dict[str, Any]] = []

    def sent(self, arrival: int, request: int, item: int, peer: int, kind: Kind, payload: int) -> None:
        if payload:
            self._rows.write(ROW.pack(arrival, payload, request, item, peer, kind))

    def closed(
        self,
        peer: int,
        numbered: bool,
        received: int,
        heads_sent: int,
        resent: int,
        packets_out: int,
        packets_in: int,
    ) -> None:
        if numbered:
            totals = self._peers[peer]
        elif received:
            return  # It is somebody else's, and must explain no counter.
        else:
            totals = self._silent[peer]
        totals[0] += 1
        totals[1] += received
        totals[2] += heads_sent
        totals[4] += packets_out
        totals[5] += packets_in
        if resent:
            totals[3] += resent
            totals[6] += packets_in

    def fault(self, request: int, item: int, source: int | None, cause: str) -> None:
        if len(self._faults) < _FAULTS_KEPT:
            self._faults.append({"request": request, "item": item, "source": source, "cause": cause})

    def take_rows(self) -> bytes:
        self._rows.seek(0)
        rows = self._rows.read()
        self._rows.seek(0)
        self._rows.truncate()
        return rows

    def take_totals(self) -> dict[str, Any]:
        """Each peer's row has its address, connections, bytes received, header bytes sent, bytes sent again,
        packets sent, packets received, and packets received on connections that sent anything again.

        `peers` has the connections with a numbered request, and `silent` those on which nothing arrived.
        """
        totals = {
            "peers": [[peer, *row] for peer, row in self._peers.items()],
            "silent": [[peer, *row] for peer, row in self._silent.items()],
            "faults": self._faults,
        }
        self._peers.clear()
        self._silent.clear()
        self._faults = []
        return totals
