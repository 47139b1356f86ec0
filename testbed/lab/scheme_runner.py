"""A running lab, as `run`, the prompt and a user's own network all drive it."""

from __future__ import annotations

import functools
import gzip
import signal
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from testbed.formatting import file_stem
from testbed.lab.deploy.events import EventInjector, Planner
from testbed.lab.deploy.fill_caches import Stock
from testbed.lab.measure import ledgers
from testbed.lab.measure.measured_replay import MeasuredReplay
from testbed.lab.measure.meter import Meter
from testbed.lab.processes.daemons import Daemon
from testbed.lab.running_network import RunningNetwork
from testbed.model.demand import Requests
from testbed.model.outcome import Outcome
from testbed.model.plan import Plan
from testbed.model.settings import Event
from testbed.output import give_to_caller, make_folder, writing

_LARGE_TABLES = 200_000  # rules; larger dumps are compressed


class SchemeRunner:
    def __init__(self, rig: RunningNetwork, folder: Path, planner: Planner) -> None:
        self.rig, self.folder = rig, folder
        self.stock, self.meter = Stock(rig), Meter(rig)
        self.disturber = EventInjector(rig, self.stock, functools.cache(planner))
        self._details: dict[str, Any] = {}
        self._fill_byte_hops = 0.0
        self._stems: list[str] = []
        self._captures: list[Daemon] = []
        self.shared = False  # whether others send traffic too, which must stay out of the ledgers
        self.meter.read()

    def measure(self, plan: Plan) -> Outcome:
        """The whole of one scheme: fill, rules, replay with the scenario's events, meter."""
        instance, stem = self.rig.instance, file_stem(plan.name, self._stems)
        self._stems.append(stem)
        self._repair_all()
        self.load(plan)
        if instance.scenario.emulation.capture:
            for number, (end, _) in enumerate(self.rig.fabric.links):
                self.capture(end, self.folder / "captures" / stem / f"{self.link_name(number)}.pcap")
        requests = instance.workload.requests
        outcome = self.replay(requests, instance.scenario.events)
        self.stop_captures()
        self.rig.progress.say(
            f"{plan.name}: replayed {len(requests):,} requests in {outcome.replay_seconds:.1f} s"
        )
        self.rig.progress.update(f"{plan.name}: saving flow tables", 0, None)
        self._save_flows(stem)
        return outcome

    def load(self, plan: Plan) -> None:
        rig = self.rig
        rig.shaper.set(False)
        self._details = self.stock.load(plan)
        rig.shaper.set(True)
        self._fill_byte_hops = (
            ledgers.byte_hops(rig.instance.network, self.meter.read().links[:, :, 0]) / rig.scale
        )

    def replay(self, requests: Requests, events: Sequence[Event] = (), fresh: bool = True) -> Outcome:
        """Unless the requests are the workload's and the caches `fresh`, an online plan predicts nothing."""
        if self.shared:
            self.meter.read()
        trial = MeasuredReplay(self.rig, self.stock, self.meter, self.disturber, requests, fresh)
        return trial.run(events, self._fill_byte_hops, self._details)

    def link_name(self, number: int) -> str:
        return "-".join(end.node.name for end in self.rig.fabric.links[number])

    def capture(self, end: Any, path: Path) -> None:
        """Write what crosses a switch's interface to `path`, until `stop_captures`."""
        supervisor = self.rig.supervisor
        make_folder(path.parent)
        command = [
            "tcpdump",
            "-i",
            end.name,
            "-Z",
            "root",
            "-B",
            "16384",
            "-s",
            "9216",
            "--immediate-mode",
            "-U",
        ]
        daemon = supervisor.start(f"tcpdump on {end.name}", "tcpdump", [*command, "-w", str(path.resolve())])
        supervisor.wait_for(daemon, path.exists, supervisor.start_timeout)
        give_to_caller(path)
        self._captures.append(daemon)

    def stop_captures(self) -> None:
        while self._captures:
            self.rig.supervisor.stop(self._captures.pop(), signal.SIGTERM)

    def _repair_all(self) -> None:
        """Each scheme starts on a whole network, whatever the last one's events left down."""
        network = self.rig.instance.network
        for link in [network.links[number] for number in self.rig.down_links]:
            self.disturber.apply(Event(0, "link-up", link=(link.source, link.target)))
        for station in list(self.rig.down_caches):
            self.disturber.apply(Event(0, "cache-up", station=network.stations[station]))
        if self.rig.instance.scenario.events:
            self.meter.read()

    def _save_flows(self, stem: str) -> None:
        rig = self.rig
        large = self._details["rules"]["held"] > _LARGE_TABLES
        with (
            writing(self.folder / "flows" / (f"{stem}.txt.gz" if large else f"{stem}.txt")) as output,
            gzip.open(output, "wb", compresslevel=1) if large else nullcontext(output) as file,
            ThreadPoolExecutor(3) as pool,
        ):
            tables = pool.map(rig.ovs.flows, names := [switch.name for switch in rig.fabric.switches])
            for label, name, table in zip(rig.instance.network.backhaul.nodes, names, tables, strict=True):
                file.write(f"# switch {name}: {label!r}\n{table}".encode())
