"""Reads the routes file: how switches and hosts are wired, and which host serves each item's address."""

from __future__ import annotations

import ipaddress
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

FORMAT = 1
PREFIX = ipaddress.IPv4Network("10.128.0.0/9")  # the virtual addresses of items and shares

Port = tuple[int, int]  # datapath id, port number


class RoutesError(ValueError):
    pass


@dataclass(frozen=True)
class Host:
    mac: str
    port: Port
    copies: frozenset[int] = frozenset()  # addresses that it can serve when their source is lost
    withdrawn: bool = False  # reachable, but not ready to serve


@dataclass(frozen=True)
class Trunk:
    """A link between two switches."""

    ends: tuple[Port, Port]
    hops: int = 1


@dataclass(frozen=True)
class Redirect:
    """Where one host's packets for the virtual prefix go."""

    default: str
    sources: dict[str, list[int]]


@dataclass(frozen=True)
class Routes:
    switches: list[int]  # among equally short paths, the earlier neighbour wins
    trunks: list[Trunk]
    hosts: dict[str, Host]
    redirects: dict[str, Redirect]
    origin: str | None = None
    origin_hops: int = 0


def read_routes(path: Path) -> Routes:
    try:
        return parse_routes(json.loads(path.read_bytes()))
    except KeyError as error:
        raise RoutesError(f"{path}: the key {error} is missing") from None
    except (OSError, ValueError, TypeError, AttributeError) as error:
        raise RoutesError(f"{path}: {error}") from None


def parse_routes(document: dict[str, Any]) -> Routes:
    if document["format"] != FORMAT:
        raise ValueError(f"format {document['format']!r} is not known; this release reads {FORMAT}")
    switches = [int(switch) for switch in document["switches"]]

    def port(pair: list[int]) -> Port:
        switch, number = pair
        if switch not in switches:
            raise ValueError(f"switch {switch!r} is not listed in 'switches'")
        return switch, int(number)

    def host(name: str) -> str:
        if name not in document["hosts"]:
            raise ValueError(f"host {name!r} is not listed in 'hosts'")
        return name

    return Routes(
        switches,
        [Trunk((port(row["from"]), port(row["to"])), _hops(row)) for row in document.get("links", [])],
        {
            name: Host(
                _mac(row["mac"]),
                port(row["at"]),
                frozenset(_addresses(row.get("copies", []))),
                bool(row.get("withdrawn")),
            )
            for name, row in document["hosts"].items()
        },
        {
            host(name): Redirect(
                host(row["default"]),
                {host(source): _addresses(offsets) for source, offsets in row.get("sources", {}).items()},
            )
            for name, row in document.get("redirects", {}).items()
        },
        host(document["origin"]) if document.get("redirects") else None,
        int(document.get("origin_hops", 0)),
    )


def _hops(link: dict[str, Any]) -> int:
    if (hops := int(link.get("hops", 1))) < 1:
        raise ValueError(f"the link from {link['from']} has {hops} hops; the least is 1")
    return hops


def _mac(text: str) -> str:
    if not re.fullmatch(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", text.lower()):
        raise ValueError(f"{text!r} is not a MAC address")
    return text.lower()


def _addresses(offsets: list[int]) -> list[int]:
    """The file counts addresses from the start of the prefix."""
    if offsets and not 0 <= min(offsets) <= max(offsets) < PREFIX.num_addresses:
        raise ValueError(f"an address lies outside {PREFIX}")
    base = int(PREFIX.network_address)
    return [base + int(offset) for offset in offsets]
