"""Carries out failures, repairs and re-placements on the running lab."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from testbed.lab.deploy.fill_caches import Deployment
from testbed.lab.network import wiring
from testbed.lab.processes.daemons import LabError, run_tool
from testbed.lab.running_network import UNREACHABLE, RunningNetwork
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
    def __init__(self, lab: RunningNetwork, deployment: Deployment, planner: Planner) -> None:
        self._lab, self._deployment, self.planner = lab, deployment, planner

    def apply(self, event: Event) -> dict[str, Any]:
        """Return once the switches have confirmed the event's rules, with figures for its record."""
        lab, network = self._lab, self._lab.instance.network
        if event.action == "replace":
            assert event.scheme is not None
            self.require_origin(lab.live_caches, "a re-placement")
            return {"rules_changed": self._deployment.change_to(self.planner(event.scheme))}
        before = lab.controller.ask()
        if event.action == "controller-restart":
            lab.controller.stop()
            lab.controller.start()
            lab.controller.await_listening()
            before["sent"] = 0
        elif event.link is not None:
            self._set_link(link_number(network, event.link), event.action == "link-up")
        else:
            station = network.stations.index(str(event.station))
            if event.action == "switch-reconnect":
                self._reconnect(
                    lab.fabric.switches[network.source_nodes[station]].name, before["connections"]
                )
            else:
                self._set_cache(station, event.action == "cache-up")
        sent = lab.confirmed()["sent"] - before["sent"]
        return {"rules_changed": sent}

    def _set_link(self, number: int, up: bool) -> None:
        down = self._lab.down_links
        if up == (number in down):
            down.symmetric_difference_update({number})
            self._set_port(self._lab.fabric.links[number][0], up)

    def _set_cache(self, station: int, up: bool) -> None:
        lab = self._lab
        if up != (station in lab.down_caches):
            return
        server, port = lab.servers[station], wiring.far_end(lab.fabric.servers[station].defaultIntf())
        if not up:
            # The controller is not told: it learns of the death from the switch's port.
            lab.down_caches.add(station)
            server.stop()
            self._set_port(port, False)
            return
        self.require_origin([station], "refilling a cache")
        # This marks the cache as withdrawn, so that nothing is sent to it while it is empty.
        lab.install_redirects(lab.redirects)
        server.start()
        self._set_port(port, True)
        server.await_ready()
        self._deployment.refill([station], lab.redirects)
        lab.down_caches.remove(station)
        lab.install_redirects(lab.redirects)

    def _set_port(self, end: Any, up: bool) -> None:
        """Only a switch's end goes down: a host would lose its routes and ARP entries."""
        lab = self._lab
        run_tool(["ip", "link", "set", end.name, "up" if up else "down"], lab.supervisor.start_timeout)
        ports = [
            list(wiring.port_of(each))
            for each in (end, wiring.far_end(end))
            if each.node in lab.fabric.switches
        ]
        lab.confirmed(lambda status: any(port in status["down"] for port in ports) != up)

    def _reconnect(self, switch: str, connections: int) -> None:
        """As after a reboot: the switch comes back with empty tables."""
        self._lab.ovs.tool(["ovs-ofctl", "-O", "OpenFlow13", "del-flows", switch])
        self._lab.ovs.tool(["ovs-appctl", "bridge/reconnect", switch])
        self._lab.confirmed(lambda status: status["connections"] > connections)

    def require_origin(self, stations: list[int], what: str) -> None:
        network = self._lab.current_network()
        for station in stations:
            if network.hops[station, -1] >= UNREACHABLE:
                name = network.stations[station]
                raise LabError(
                    f"{what} needs the origin, and station {name!r} is cut off: bring the link up first"
                )
