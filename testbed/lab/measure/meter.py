"""Reads the switches' counters and the servers' logs. Nothing here knows the plan."""

from __future__ import annotations

import ipaddress
from dataclasses import dataclass
from typing import Any

import numpy as np

from testbed.cache.journal import SELF
from testbed.lab.network import wiring
from testbed.lab.processes.daemons import LabError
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
_ROW = np.dtype([*_LOGGED.descr[:4], ("source", "i2"), ("target", "i2"), ("kind", "i1"), ("to_user", "?")])
_RECEIVED, _SENT = slice(0, 2), slice(2, 4)  # of a port's counters: bytes and packets
_READS = 50


@dataclass(frozen=True)
class Reading:
    """Everything since the reading before, in bytes as sent."""

    links: Ints  # link x (forward, back) x (bytes, packets)
    radio_bytes: int
    rows: np.ndarray  # what servers logged; source and target are numbered as in the model
    # (source, target): connections, request bytes, response header bytes, bytes sent again
    pairs: dict[tuple[int, int], Ints]
    faults: list[dict[str, Any]]
    peaks: dict[int, int]  # the most that each cache has held, in true-size bytes


class Meter:
    def __init__(self, lab: RunningNetwork) -> None:
        self._lab, fabric = lab, lab.fabric
        hosts = [*enumerate(fabric.users), *enumerate(fabric.servers)]
        self._stations = {int(ipaddress.IPv4Address(host.IP())): number for number, host in hosts}
        self._users = [int(ipaddress.IPv4Address(user.IP())) for user in fabric.users]
        self._links, self._radio = np.zeros((len(fabric.links), 2, 2), np.int64), 0

    def read(self) -> Reading:
        """Call it when no traffic flows."""
        lab = self._lab
        sources = [number for number, server in enumerate(lab.servers) if server.daemon is not None]
        logs = lab.for_each(sources, self._log)
        links, radio = self._settled_counters()
        reading = Reading(
            links - self._links,
            radio - self._radio,
            np.concatenate([rows for rows, _ in logs]),
            {},
            [
                {"cache": source, **fault}
                for source, (_, totals) in zip(sources, logs, strict=True)
                for fault in totals["faults"]
            ],
            {source: totals["peak"] for source, (_, totals) in zip(sources, logs, strict=True)},
        )
        self._links, self._radio = links, radio
        for source, (_, totals) in zip(sources, logs, strict=True):
            for peer, *counts in totals["peers"]:
                pair = source, self._stations.get(peer, source)
                reading.pairs[pair] = reading.pairs.get(pair, 0) + np.array(counts)
        return reading

    def _log(self, source: int) -> tuple[np.ndarray, dict[str, Any]]:
        server = self._lab.servers[source]
        totals = server.ask("totals")
        logged = np.frombuffer(server.ask("rows"), _LOGGED)
        rows = np.empty(len(logged), _ROW)
        for name in ("arrival", "payload", "request", "item", "kind"):
            rows[name] = logged[name]
        peers, which = np.unique(logged["peer"], return_inverse=True)
        targets = [source if peer == SELF else self._stations.get(peer, source) for peer in peers.tolist()]
        rows["source"], rows["target"] = source, np.array(targets, np.int16)[which]
        rows["to_user"] = np.isin(peers, self._users)[which]
        return rows, totals

    def _settled_counters(self) -> tuple[Ints, int]:
        last = None
        for _ in range(_READS):
            now = self._counters()
            if last is not None and np.array_equal(now[0], last[0]) and now[1] == last[1]:
                return now
            last = now
        raise LabError("the port counters never settle: something else is sending through the lab")

    def _counters(self) -> tuple[Ints, int]:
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
        return np.array(links, np.int64), sum(port[_RECEIVED][0] + port[_SENT][0] for port in radios)
