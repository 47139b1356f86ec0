"""Makes a lab of a Mininet network that somebody else built and started."""

from __future__ import annotations

import socket
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.lab.deploy.events import Planner
from testbed.lab.network import wiring
from testbed.lab.network.fabric import describe_fabric
from testbed.lab.network.hosts import silence_ipv6
from testbed.lab.network.openvswitch import OpenVSwitch
from testbed.lab.network.shaping import Shaper
from testbed.lab.processes.controller import Controller
from testbed.lab.processes.daemons import LabError, Supervisor
from testbed.lab.running_network import RunningNetwork
from testbed.lab.scheme_runner import SchemeRunner
from testbed.model.instance import Instance
from testbed.model.progress import Progress
from topologies.graph import Link


def switch_of(net: Any, host: str) -> str:
    if host not in net or net[host] not in net.hosts:
        raise LabError(f"the network has no host {host!r}")
    ends = [wiring.far_end(end).node for end in net[host].intfList() if end.link]
    if len(ends) != 1 or ends[0] not in net.switches:
        raise LabError(f"host {host!r} must have exactly one link, to a switch")
    return str(ends[0].name)


def node_link_document(net: Any) -> dict[str, Any]:
    """The switches and the links between them, as a topology file."""
    links = [
        {
            "source": link.intf1.node.name,
            "target": link.intf2.node.name,
            "hops": link.intf1.params.get("hops", 1),
        }
        for link in wiring.trunks(net.switches)
    ]
    if len({frozenset((link["source"], link["target"])) for link in links}) < len(links):
        raise LabError("two switches have more than one link between them, and the meter reads only one")
    return {"nodes": [{"id": switch.name} for switch in net.switches], "links": links}


def _as_its_owner_shaped(link: Link, ends: tuple[Any, Any]) -> Link:
    """Mininet's TCLink keeps `bw` in Mbit/s and `loss` in percent."""
    params = ends[0].params
    return replace(
        link, bandwidth=(params.get("bw") or 0) * 1e6 or None, loss=(params.get("loss") or 0) / 100 or None
    )


def adopt(
    net: Any,
    stations: Sequence[tuple[str, str]],
    origin: str,
    instance: Instance,
    folder: Path,
    scratch: Path,
    planner: Planner,
) -> SchemeRunner:
    users, caches = map(list, zip(*stations, strict=True))
    names = wiring.Names({node: node for node in instance.network.backhaul.nodes}, users, caches)
    fabric = describe_fabric(net, instance.network, names, origin)
    silence_ipv6([end.name for switch in net.switches for end in switch.intfList() if end.link])
    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    supervisor = Supervisor(folder / "logs", instance.scenario.emulation.timeout)
    controller = Controller(supervisor, scratch, port)
    shaper = Shaper(fabric, [], instance.scenario.emulation.mtu)  # the links are shaped as their owner chose
    conditions = list(map(_as_its_owner_shaped, instance.network.links, fabric.links))
    lab = RunningNetwork(
        instance, fabric, shaper, conditions, supervisor, OpenVSwitch(supervisor), controller, Progress()
    )
    try:
        lab.start(scratch)
        return SchemeRunner(lab, folder, planner)
    except BaseException:
        lab.close()
        raise
