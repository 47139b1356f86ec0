"""Runs schemes on a started lab. `cellcache run`, the prompt and `testbed.attach` all go through it."""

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
from testbed.lab.deploy.fill_caches import Deployment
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
    def __init__(self, lab: RunningNetwork, folder: Path, planner: Planner) -> None:
        self.lab, self.folder = lab, folder
        self.deployment, self.meter = Deployment(lab), Meter(lab)
        self.injector = EventInjector(lab, self.deployment, functools.cache(planner))
        self._details: dict[str, Any] = {}
        self._fill_byte_hops = 0.0
        self._stems: list[str] = []
        self._captures: list[Daemon] = []
        # At the prompt, users send traffic of their own between replays. It must stay out of the ledgers.
        self.has_other_traffic = False
        self.meter.read()

    def measure(self, plan: Plan) -> Outcome:
        """Fill the caches, install the rules, and replay the workload with the scenario's events."""
        instance, stem = self.lab.instance, file_stem(plan.name, self._stems)
        self._stems.append(stem)
        self._repair_all()
        self.load(plan)
        if instance.scenario.emulation.capture:
            for number, (end, _) in enumerate(self.lab.fabric.links):
                self.capture(end, self.folder / "captures" / stem / f"{self.link_name(number)}.pcap")
        requests = instance.workload.requests
        outcome = self.replay(requests, instance.scenario.events)
        self.stop_captures()
        self.lab.progress.say(
            f"{plan.name}: replayed {len(requests):,} requests in {outcome.replay_seconds:.1f} s"
        )
        self.lab.progress.update(f"{plan.name}: saving flow tables", 0, None)
        self._save_flows(stem)
        return outcome

    def load(self, plan: Plan) -> None:
        lab = self.lab
        lab.shaper.set(False)
        self._details = self.deployment.load(plan)
        lab.shaper.set(True)
        self._fill_byte_hops = (
            ledgers.byte_hops(lab.instance.network, self.meter.read().counters[:, :, 0]) / lab.scale
        )

    def replay(self, requests: Requests, events: Sequence[Event] = (), fresh: bool = True) -> Outcome:
        """Replay and validate under the plan that is loaded.

        `fresh` means that the requests are the workload's first, and that online caches are just warmed up.
        Without it the requests are not paced, and the sources of an online plan are not checked.
        """
        if fresh and (plan := self.deployment.plan) and self.deployment.change_due(0):
            self.deployment.change_to(plan)  # An earlier replay left the schedule in a later period.
            self.meter.read()
        elif self.has_other_traffic:
            self.meter.read()
        replay = MeasuredReplay(self.lab, self.deployment, self.meter, self.injector, requests, fresh)
        return replay.run(events, self._fill_byte_hops, self._details)

    def link_name(self, number: int) -> str:
        return "-".join(end.node.name for end in self.lab.fabric.links[number])

    def capture(self, end: Any, path: Path) -> None:
        """Write what crosses a switch's interface to `path`, until `stop_captures`."""
        supervisor = self.lab.supervisor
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
            self.lab.supervisor.stop(self._captures.pop(), signal.SIGTERM)

    def _repair_all(self) -> None:
        """Each scheme starts on a whole network, whatever the last one's events left down."""
        network = self.lab.instance.network
        for link in [network.links[number] for number in self.lab.down_links]:
            self.injector.apply(Event(0, "link-up", link=(link.source, link.target)))
        for station in list(self.lab.down_caches):
            self.injector.apply(Event(0, "cache-up", station=network.stations[station]))
        if self.lab.instance.scenario.events:
            self.meter.read()

    def _save_flows(self, stem: str) -> None:
        lab = self.lab
        large = self._details["rules"]["held"] > _LARGE_TABLES
        with (
            writing(self.folder / "flows" / (f"{stem}.txt.gz" if large else f"{stem}.txt")) as output,
            gzip.open(output, "wb", compresslevel=1) if large else nullcontext(output) as file,
            ThreadPoolExecutor(3) as pool,
        ):
            tables = pool.map(lab.ovs.flows, names := [switch.name for switch in lab.fabric.switches])
            for label, name, table in zip(lab.instance.network.backhaul.nodes, names, tables, strict=True):
                file.write(f"# switch {name}: {label!r}\n{table}".encode())
