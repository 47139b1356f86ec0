"""Finds each client's station. Client names are personal data, so no result or message may show one."""

from __future__ import annotations

import hashlib
import ipaddress
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from testbed.inputs.column_names import CLIENT_NAMES, STATION_NAMES
from testbed.inputs.files.header import Layout
from testbed.inputs.files.table import Table
from testbed.inputs.files.text import as_western
from testbed.inputs.labels import Labels

CLIENTS = Layout(
    example="client,station",
    names={"station": STATION_NAMES, "client": f"{CLIENT_NAMES} prefix subnet network cidr address"},
    required=("client", "station"),
)
EVERYONE_ELSE = "*"


def hashed_station(client: str, stations: int) -> int:
    """A hash of the client's name picks the station. It is the same on every machine and for every seed."""
    name = _folded(client).encode("utf-8", "surrogateescape")
    return int.from_bytes(hashlib.blake2b(name, digest_size=8).digest(), "big") % stations


class ClientTable:
    """Rows name a client, an address prefix such as 10.1.0.0/16 (the longest wins), or `*`."""

    def __init__(self, path: Path, stations: Sequence[str]) -> None:
        labels = Labels(stations, "station")
        self._stations: dict[object, int] = {}
        lines: dict[object, int] = {}
        lengths = set()
        table = Table(path, CLIENTS)
        self.notes = table.notes
        for row in table:
            name = _folded(row.text("client"))
            key: object = name
            with suppress(ValueError):
                key = network = ipaddress.ip_network(name, strict=False)
                lengths.add(network.prefixlen)
            station = row.read("station", labels.number)
            if self._stations.setdefault(key, station) != station:
                raise row.error(f"this client has another station in line {lines[key]}")
            lines.setdefault(key, row.line)
        self._lengths = sorted(lengths, reverse=True)

    def station(self, client: str) -> int | None:
        name = _folded(client)
        if name in self._stations:
            return self._stations[name]
        with suppress(ValueError):
            address = ipaddress.ip_address(name)
            address = getattr(address, "ipv4_mapped", None) or address
            for length in self._lengths:
                if length <= address.max_prefixlen:
                    station = self._stations.get(ipaddress.ip_network((address, length), strict=False))
                    if station is not None:
                        return station
        return self._stations.get(EVERYONE_ELSE)


def _folded(client: str) -> str:
    return (as_western(client) or client).lower()
