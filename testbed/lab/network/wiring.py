"""Lays a backhaul out as Mininet nodes, and reads a built network back as the controller's routes.

The lab and the `mn` file share it, so it needs only the standard library, and imports no Mininet.
"""

from __future__ import annotations

import ipaddress
import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from testbed.errors import CellcacheError
from topologies.graph import Backhaul, Link

ORIGIN = "origin"


@dataclass(frozen=True)
class Names:
    """Mininet's names are short and our own: station k has switch sk, user uk and cache ck."""

    switches: dict[str, str]  # by label
    users: list[str]
    caches: list[str]


def lay_out(
    net: Any,
    backhaul: Backhaul,
    stations: Sequence[str],
    gateway: str,
    options: Callable[[Link], dict[str, Any]],
    uplink_options: dict[str, Any] | None = None,
) -> Names:
    """Add the nodes and links to a Topo or a Mininet. `options` gives each backhaul link's parameters."""
    labels = dict.fromkeys([*stations, *backhaul.nodes])
    numbers = range(1, len(stations) + 1)
    names = Names(
        {label: f"s{number}" for number, label in enumerate(labels, 1)},
        [f"u{number}" for number in numbers],
        [f"c{number}" for number in numbers],
    )
    for number, switch in enumerate(names.switches.values(), 1):
        net.addSwitch(switch, dpid=f"{number:016x}")

    def add_host(name: str, role: int, number: int, switch: str, **link_options: Any) -> None:
        address = ipaddress.IPv4Address(10 << 24 | role << 16 | number)
        net.addHost(name, ip=f"{address}/9", mac=mac_of(address))
        net.addLink(name, switch, **link_options)

    for number, station, user, cache in zip(numbers, stations, names.users, names.caches, strict=True):
        add_host(user, 1, number, names.switches[station])
        add_host(cache, 2, number, names.switches[station])
    add_host(ORIGIN, 3, 1, names.switches[gateway], **uplink_options or {})
    for link in backhaul.links:
        net.addLink(names.switches[link.source], names.switches[link.target], hops=link.hops, **options(link))
    return names


def mac_of(address: ipaddress.IPv4Address) -> str:
    return "02:00:" + address.packed.hex(":")


def linked(hosts: Sequence[Any]) -> list[Any]:
    return [host for host in hosts if host.intfList()]


def far_end(interface: Any) -> Any:
    link = interface.link
    return link.intf2 if link.intf1 is interface else link.intf1


def port_of(interface: Any) -> tuple[int, int]:
    return int(interface.node.dpid, 16), interface.node.ports[interface]


def trunks(switches: Sequence[Any]) -> list[Any]:
    """The links that join two of these switches."""
    members = set(switches)
    ends = (end for switch in switches for end in switch.intfList() if end.link and end.link.intf1 is end)
    return [end.link for end in ends if far_end(end).node in members]


def routes_document(switches: Sequence[Any], hosts: Sequence[Any]) -> dict[str, Any]:
    """A routes file that forwards between the hosts, and redirects nothing."""
    return {
        "format": 1,
        "switches": [int(switch.dpid, 16) for switch in switches],
        "links": [
            {"from": port_of(link.intf1), "to": port_of(link.intf2), "hops": link.intf1.params.get("hops", 1)}
            for link in trunks(switches)
        ],
        "hosts": {
            host.name: {"mac": host.MAC(), "at": port_of(far_end(host.defaultIntf()))} for host in hosts
        },
    }


def prepare_hosts(hosts: Sequence[Any]) -> None:
    """Set static ARP, since nothing floods. Turn checksum offload off, or the userspace datapath hangs."""
    for host in hosts:
        device = host.defaultIntf().name
        others = [other for other in hosts if other is not host]
        entries = [f"neigh replace {other.IP()} lladdr {other.MAC()} dev {device}" for other in others]
        run_on(host, ["ip", "-batch", "-"], entries)
        run_on(host, ["ethtool", "--offload", device, "tx", "off"])


def run_on(node: Any, command: Sequence[str], lines: Sequence[str] = ()) -> None:
    process = node.popen(list(command), stdin=subprocess.PIPE, stderr=subprocess.STDOUT)
    output = process.communicate("".join(line + "\n" for line in lines).encode())[0]
    if process.returncode:
        raise CellcacheError(
            f"`{' '.join(command)}` failed on {node.name}: {output.decode(errors='replace').strip()}"
        )
