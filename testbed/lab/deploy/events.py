"""Failures, repairs and re-placements. Each returns when the network has taken it in."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from testbed.lab.deploy.fill_caches import Stock
from testbed.lab.network import wiring
from testbed.lab.processes.daemons import LabError, run_tool
from testbed.lab.running_network import SEVERED, RunningNetwork
from testbed.model.network import Network
from testbed.model.plan import Plan
from testbed.model.settings import Event

Planner = Callable[[str], Plan]


def link_number(network: Network, ends: tuple[str, str]) -> int:
    for number, link in enumerate(network.links):
        if {link.source, link.target} == set(ends):
            return number
    raise LabError(f"there is no link between {ends[0]!r} and {ends[1]!r}")


def target_of(event: Event) -> str:
    return " - ".join(event.link) if event.link else event.station or event.scheme or "controller"


class EventInjector:
    def __init__(self, rig: RunningNetwork, stock: Stock, planner: Planner) -> None:
        self._rig, self._stock, self.planner = rig, stock, planner

    def apply(self, event: Event) -> dict[str, Any]:
        """Returns figures for the event's record."""
        rig, network = self._rig, self._rig.instance.network
        if event.action == "replace":
            assert event.scheme is not None
            self.require_origin(rig.live_caches, "a re-placement")
            return {"rules_changed": self._stock.change_to(self.planner(event.scheme))}
        before = rig.controller.ask()
        if event.action == "controller-restart":
            rig.controller.stop()
            rig.controller.start()
            rig.controller.await_listening()
            before["sent"] = 0
        elif event.link is not None:
            self._set_link(link_number(network, event.link), event.action == "link-up")
        else:
            station = network.stations.index(str(event.station))
            if event.action == "switch-reconnect":
                self._reconnect(
                    rig.fabric.switches[network.source_nodes[station]].name, before["connections"]
                )
            else:
                self._set_cache(station, event.action == "cache-up")
        sent = rig.confirmed()["sent"] - before["sent"]
        return {"rules_changed": sent}

    def _set_link(self, number: int, up: bool) -> None:
        down = self._rig.down_links
        if up == (number in down):
            down.symmetric_difference_update({number})
            self._set_port(self._rig.fabric.links[number][0], up)

    def _set_cache(self, station: int, up: bool) -> None:
        rig = self._rig
        if up != (station in rig.down_caches):
            return
        server, port = rig.servers[station], wiring.far_end(rig.fabric.servers[station].defaultIntf())
        if not up:
            # The controller is not told: it learns of the death from the switch's port.
            rig.down_caches.add(station)
            server.stop()
            self._set_port(port, False)
            return
        self.require_origin([station], "refilling a cache")
        rig.steer(
            rig.steering
        )  # marks the cache as withdrawn, so that nothing is sent to it while it is empty
        server.start()
        self._set_port(port, True)
        server.await_ready()
        self._stock.restock([station], rig.steering)
        rig.down_caches.remove(station)
        rig.steer(rig.steering)

    def _set_port(self, end: Any, up: bool) -> None:
        """Only a switch's end goes down: a host would lose its routes and ARP entries."""
        rig = self._rig
        run_tool(["ip", "link", "set", end.name, "up" if up else "down"], rig.supervisor.start_timeout)
        ports = [
            list(wiring.port_of(each))
            for each in (end, wiring.far_end(end))
            if each.node in rig.fabric.switches
        ]
        rig.confirmed(lambda status: any(port in status["down"] for port in ports) != up)

    def _reconnect(self, switch: str, connections: int) -> None:
        """As after a reboot: the switch comes back with empty tables."""
        self._rig.ovs.tool(["ovs-ofctl", "-O", "OpenFlow13", "del-flows", switch])
        self._rig.ovs.tool(["ovs-appctl", "bridge/reconnect", switch])
        self._rig.confirmed(lambda status: status["connections"] > connections)

    def require_origin(self, stations: list[int], what: str) -> None:
        network = self._rig.network_now()
        for station in stations:
            if network.hops[station, -1] >= SEVERED:
                name = network.stations[station]
                raise LabError(
                    f"{what} needs the origin, and station {name!r} is cut off: bring the link up first"
                )
