"""Carries out failures, repairs and re-placements on the running lab."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from testbed.lab.deploy.fill_caches import Deployment
from testbed.lab.network import wiring
from testbed.lab.network.outages import link_number
from testbed.lab.processes.daemons import run_tool
from testbed.lab.running_network import RunningNetwork
from testbed.model.plan import Plan
from testbed.model.settings import Event

Planner = Callable[[str], Plan]


class EventInjector:
    def __init__(self, lab: RunningNetwork, deployment: Deployment, planner: Planner) -> None:
        self._lab, self._deployment, self.planner = lab, deployment, planner

    def apply(self, event: Event) -> int:
        """Carry out an event that `judge_events` accepts, and return how many rule messages that took."""
        lab, network = self._lab, self._lab.instance.network
        if event.action == "replace":
            assert event.scheme is not None
            return self._deployment.change_to(self.planner(event.scheme), event.at)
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
        if self._deployment.agent is not None:
            self._deployment.agent.follow_outages()
        return int(lab.confirmed()["sent"] - before["sent"])

    def _set_link(self, number: int, up: bool) -> None:
        self._lab.down_links ^= {number}
        self._set_port(self._lab.fabric.links[number][0], up)

    def _set_cache(self, station: int, up: bool) -> None:
        lab = self._lab
        server, port = lab.servers[station], wiring.far_end(lab.fabric.servers[station].defaultIntf())
        if not up:
            # The controller is not told: it learns of the death from the switch's port.
            lab.down_caches.add(station)
            server.stop()
            self._set_port(port, False)
            return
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
