"""The Mininet network that a scenario's backhaul becomes."""

from __future__ import annotations

import importlib.util
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from testbed.lab.network import wiring
from testbed.lab.processes.daemons import run_tool
from testbed.model.network import Network
from topologies.graph import Link

_LONGEST_PATCH_PATH = 50  # Open vSwitch drops a packet after 64 patch ports


@dataclass(frozen=True)
class Fabric:
    """Mininet's objects, in the order of the Network's nodes, stations and links."""

    net: Any
    switches: list[Any]
    users: list[Any]
    servers: list[Any]  # the caches, then the origin
    links: list[tuple[Any, Any]]  # the interfaces at the source and target ends

    @property
    def hosts(self) -> list[Any]:
        return [*self.users, *self.servers]


def describe_fabric(net: Any, network: Network, names: wiring.Names, origin: str) -> Fabric:
    switch = {label: net[name] for label, name in names.switches.items()}
    links = [switch[link.source].connectionsTo(switch[link.target])[0] for link in network.backhaul.links]
    return Fabric(
        net,
        [switch[label] for label in network.backhaul.nodes],
        [net[name] for name in names.users],
        [net[name] for name in [*names.caches, origin]],
        [*links, switch[network.gateway].connectionsTo(net[origin])[0]],
    )


def import_mininet() -> None:
    if importlib.util.find_spec("distutils") is None:
        import setuptools  # noqa: F401 - brings the distutils that Mininet imports and Python 3.12 dropped


def is_patch(interface: Any) -> bool:
    return bool(getattr(interface.link, "isPatchLink", False))


def build_fabric(
    network: Network,
    datapath: str,
    mtu: int,
    needs_veth: Callable[[Link], bool],
    run: Callable[[list[str]], str],
    own_class: Callable[[Link], type | None] = lambda link: None,
) -> Fabric:
    """Patch ports are several times faster than veth pairs, but cannot be shaped, captured or taken down.

    `own_class` gives the Mininet class of a link that is neither.
    """
    import_mininet()
    from mininet.link import OVSLink
    from mininet.net import Mininet
    from mininet.node import OVSSwitch

    Mininet.inited = True  # or it writes machine-wide sysctls
    deep = _longest_path(network) > _LONGEST_PATCH_PATH
    net = Mininet(switch=partial(OVSSwitch, datapath=datapath, batch=True), controller=None)

    def options(link: Link) -> dict[str, Any]:
        if kind := own_class(link):
            return {"cls": kind}
        return {} if deep or link is network.uplink or needs_veth(link) else {"cls": OVSLink}

    names = wiring.lay_out(
        net, network.backhaul, network.stations, network.gateway, options, options(network.uplink)
    )
    net.build()
    fabric = describe_fabric(net, network, names, wiring.ORIGIN)
    ends = [end for switch in net.switches for end in switch.intfList() if end.link and not is_patch(end)]
    run_tool(["ip", "-batch", "-"], 60, [f"link set {end.name} mtu {mtu}" for end in ends])
    for host in fabric.hosts:
        wiring.run_on(host, ["ip", "link", "set", host.defaultIntf().name, "mtu", str(mtu)])
    # Mininet's own batch start neither reports errors nor gives up on a daemon that hangs.
    for switch in net.switches:
        switch.start([])
        switch.batch = False
    run(["ovs-vsctl", *_words(net.switches)])
    return fabric


def _words(switches: list[Any]) -> list[str]:
    return [word for switch in switches for command in switch.commands for word in shlex.split(command)]


def _longest_path(network: Network) -> int:
    """In links. Only a graph with many nodes can have a long one."""
    if len(network.backhaul.nodes) <= _LONGEST_PATCH_PATH:
        return 0
    sources = range(len(network.stations) + 1)
    return max(len(network.path(source, target)) for source in sources for target in sources[:source])
