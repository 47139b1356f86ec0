"""Reads the switches' counters and the servers' logs. Nothing here knows the plan."""

from __future__ import annotations

import ipaddress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from testbed.cache.journal import SELF
from testbed.lab.network import wiring
from testbed.lab.network.tcp import resent_packets
from testbed.lab.running_network import RunningNetwork
from testbed.model.arrays import Ints

_LOGGED = np.dtype(
    [
        ("arrival", "<i8"),
        ("payload", "<i8"),
        ("request", "<i4"),
        ("item", "<i4"),
        ("peer", "<u4"),
        ("kind", "<i4"),
    ]
)
ROW = np.dtype([*_LOGGED.descr[:4], ("source", "i2"), ("target", "i2"), ("kind", "i1"), ("to_user", "?")])
_RECEIVED, _SENT = slice(0, 2), slice(2, 4)  # of a port's counters: bytes and packets
_READS = 50  # how often the counters are read in the hope that they stand still


class PeerTotals(NamedTuple):
    """One server's connections with one client. Servers and clients are numbered as the model's sources."""

    server: int
    client: int
    is_user: bool  # if not, the client is the station's cache
    client_resent_packets: int  # by the client's whole host, to any server
    # The rest is the server's count, in the order of its journal.
    connections: int
    request_bytes: int
    header_bytes: int
    resent_bytes: int
    packets_sent: int
    packets_received: int
    packets_received_with_loss: int  # on the connections that resent anything


@dataclass(frozen=True)
class Reading:
    """Everything since the reading before, in bytes as sent."""

    # link x (forward, back) x (bytes, packets). The stations' radio links follow the network's links.
    counters: Ints
    rows: np.ndarray  # of ROW: what the servers logged
    peers: list[PeerTotals]
    faults: list[dict[str, Any]]
    peaks: dict[int, int]  # the most that each cache has held, in true-size bytes


class Meter:
    def __init__(self, lab: RunningNetwork) -> None:
        self._lab, fabric = lab, lab.fabric
        hosts = [*enumerate(fabric.users), *enumerate(fabric.servers)]
        self._stations = {_address(host): number for number, host in hosts}
        self._users = [_address(user) for user in fabric.users]
        self._last_counters = np.zeros((len(fabric.links) + len(fabric.users), 2, 2), np.int64)
        self._last_resent = dict.fromkeys(self._stations, 0)

    def read(self, disturbed: bool = False) -> Reading:
        """Call it when no request is in flight.

        A connection on which nothing arrived is taken for the replay's only if the network was `disturbed`,
        since nothing else cuts one off before its request.
        """
        lab = self._lab
        sources = [number for number, server in enumerate(lab.servers) if server.daemon is not None]
        logs = lab.for_each(sources, self._log)
        counters = self._settled_counters()
        resent = {_address(host): resent_packets(host.pid) for host in lab.fabric.hosts}
        reading = Reading(
            counters - self._last_counters, np.concatenate([rows for rows, _ in logs]), [], [], {}
        )
        for source, (_, totals) in zip(sources, logs, strict=True):
            reading.faults.extend({"cache": source, **fault} for fault in totals["faults"])
            if source < len(self._users):
                reading.peaks[source] = totals["peak"]
            for peer, *counts in totals["peers"] + (totals["silent"] if disturbed else []):
                if peer in self._stations:
                    again = resent[peer] - self._last_resent[peer]
                    reading.peers.append(
                        PeerTotals(source, self._stations[peer], peer in self._users, again, *counts)
                    )
        self._last_counters, self._last_resent = counters, resent
        return reading

    def _log(self, source: int) -> tuple[np.ndarray, dict[str, Any]]:
        server = self._lab.servers[source]
        totals = server.ask("totals")
        logged = np.frombuffer(server.ask("rows"), _LOGGED)
        rows = np.empty(len(logged), ROW)
        for name in ("arrival", "payload", "request", "item", "kind"):
            rows[name] = logged[name]
        peers, which = np.unique(logged["peer"], return_inverse=True)
        targets = [source if peer == SELF else self._stations.get(peer, source) for peer in peers.tolist()]
        rows["source"], rows["target"] = source, np.array(targets, np.int16)[which]
        rows["to_user"] = np.isin(peers, self._users)[which]
        return rows, totals

    def _settled_counters(self) -> Ints:
        """If they never stand still, somebody else is sending, and the ledgers will show on which link."""
        counters = self._counters()
        for _ in range(_READS):
            last, counters = counters, self._counters()
            if np.array_equal(counters, last):
                break
        return counters

    def _counters(self) -> Ints:
        lab = self._lab
        lab.ovs.flush_datapath()
        lab.controller.ask("counters")
        counters = lab.confirmed()["counters"]

        def at(end: Any) -> list[int]:
            switch, port = wiring.port_of(end)
            return list(counters[str(switch)][str(port)])

        # Each direction is read where it arrives, but the origin is a host, with no port of its own.
        *trunks, (gateway, _) = lab.fabric.links
        links = [[at(target)[_RECEIVED], at(source)[_RECEIVED]] for source, target in trunks]
        links.append([at(gateway)[_SENT], at(gateway)[_RECEIVED]])
        radios = [at(wiring.far_end(user.defaultIntf())) for user in lab.fabric.users]
        return np.array(links + [[port[_RECEIVED], port[_SENT]] for port in radios], np.int64)


def _address(host: Any) -> int:
    return int(ipaddress.IPv4Address(host.IP()))
