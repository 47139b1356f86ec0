"""Builds and starts a lab. Call it only in a process that has namespaces of its own."""

from __future__ import annotations

import time
from pathlib import Path

from testbed.lab.deploy.events import Planner
from testbed.lab.measure.pacing import has_own_pace
from testbed.lab.network.fabric import build_fabric
from testbed.lab.network.hosts import silence_ipv6
from testbed.lab.network.openvswitch import RUN_FOLDER, OpenVSwitch, choose_datapath
from testbed.lab.network.shaping import Shaper, is_shaped, possible_shapes, unshaped
from testbed.lab.processes.controller import Controller
from testbed.lab.processes.daemons import Supervisor, run_tool
from testbed.lab.processes.open_files import limit_open_files
from testbed.lab.running_network import RunningNetwork
from testbed.lab.scheme_runner import SchemeRunner
from testbed.model.instance import Instance
from testbed.model.progress import Progress
from topologies.graph import Link

OPENFLOW_PORT = 6653
_ROUNDING = 0.01


def assemble(
    instance: Instance, folder: Path, progress: Progress, planner: Planner, all_veth: bool = False
) -> tuple[SchemeRunner, dict[str, str]]:
    """Returns the lab, and the versions of what it runs on."""
    start, network, emulation = time.perf_counter(), instance.network, instance.scenario.emulation
    progress.update("starting the lab", 0, None)
    limit_open_files(network)
    supervisor = Supervisor(folder / "logs", emulation.timeout)
    run_tool(["ip", "link", "set", "lo", "up"], supervisor.start_timeout)
    silence_ipv6()
    datapath = choose_datapath(emulation.datapath)
    shapes = possible_shapes(network, datapath, progress) if emulation.shape else unshaped(network)
    ovs = OpenVSwitch(supervisor)
    ovs.start_private()
    need_veth = {frozenset((link.source, link.target)) for link in shapes if is_shaped(link)}
    need_veth |= {frozenset(event.link) for event in instance.scenario.events if event.link}
    # A patch port's counters lose the latest packets when the rules change under traffic.
    if instance.scenario.events and has_own_pace(instance.scenario, any(map(is_shaped, shapes))):
        all_veth = True

    def needs_veth(link: Link) -> bool:
        return all_veth or emulation.capture or frozenset((link.source, link.target)) in need_veth

    fabric = build_fabric(
        network, datapath, emulation.mtu, needs_veth, lambda words: ovs.tool(words, supervisor.start_timeout)
    )
    controller = Controller(supervisor, RUN_FOLDER, OPENFLOW_PORT)
    lab = RunningNetwork(
        instance, fabric, Shaper(fabric, shapes, emulation.mtu), shapes, supervisor, ovs, controller, progress
    )
    lab.start(RUN_FOLDER)
    runner = SchemeRunner(lab, folder, planner)
    progress.say(
        f"lab: {len(fabric.switches)} switches and {len(fabric.hosts)} hosts up in "
        f"{time.perf_counter() - start:.1f} s ({datapath} datapath, MTU {emulation.mtu}, scale {lab.scale:g})"
    )
    items = instance.workload.requests.items
    distortion = (
        lab.sizes[items].sum(dtype=float) / lab.scale / instance.workload.sizes[items].sum(dtype=float) - 1
    )
    if abs(distortion) > _ROUNDING:
        progress.warn(
            f"at this scale sizes round by {distortion:+.0%}, and so does `wire`: raise emulation.scale"
        )
    return runner, {"openvswitch": ovs.version(), "datapath": datapath}
