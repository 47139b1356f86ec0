"""Puts a plan into effect: from empty caches, or while traffic flows."""

from __future__ import annotations

import itertools
import pickle
import time
from dataclasses import replace
from typing import Any

import numpy as np

from testbed.formatting import counted
from testbed.inputs.units import format_size
from testbed.lab.deploy.redirects import Contents, StationSteering
from testbed.lab.running_network import RunningNetwork
from testbed.model.plan import OnlinePlan, Plan

_BATCH = 256  # holdings in one admin call, so that the bar moves


class Stock:
    """The plan in force, and the moves between plans."""

    def __init__(self, rig: RunningNetwork) -> None:
        self._rig = rig
        self.plan: Plan | None = None
        self.contents: Contents | None = None  # None under an online plan

    def load(self, plan: Plan) -> dict[str, Any]:
        """Empty the caches, fill them, and install the rules. Returns figures for the result."""
        rig = self._rig
        self.plan = plan
        if isinstance(plan, OnlinePlan):
            rig.eviction_file.write_bytes(pickle.dumps(plan.eviction))
            self.contents, steering, redrawn = None, rig.steerer.online(plan.homes), 0
        else:
            self.contents = rig.steerer.contents(plan)
            steering = rig.steerer.placed(self.contents)
            redrawn = rig.steerer.redraw(self.contents, steering)
        count = self.restock(rig.live_caches, steering)
        used = sum(rig.for_each(rig.live_caches, lambda station: rig.servers[station].ask("store")["used"]))
        rig.progress.say(
            f"{plan.name}: filled the caches with {counted(count, 'item')}, {format_size(used)} at true size"
        )
        rig.progress.update(f"{plan.name}: installing rules", 0, None)
        start = time.perf_counter()
        sent = rig.steer(steering)
        seconds, held = time.perf_counter() - start, rig.controller.ask()["held"]
        rig.progress.say(f"{plan.name}: {held:,} rules confirmed ({sent:,} sent in {seconds:.1f} s)")
        return {
            "rules": {"held": held, "sent": sent, "seconds": seconds},
            "coding": {"redrawn_items": redrawn},
        }

    def restock(self, stations: list[int], steering: list[StationSteering]) -> int:
        """Bring these caches from any state to the plan's starting one."""
        rig, plan, warmup = self._rig, self.plan, self._rig.instance.workload.warmup
        assert plan is not None
        caches = plan.caches(warmup) if isinstance(plan, OnlinePlan) else None

        def reset(station: int) -> list[list[int]]:
            sequence = [] if caches is None else warmup.items[caches == station].tolist()
            warm = rig.servers[station].ask(
                "reset", bounded=False, online=caches is not None, warmup=sequence
            )
            if self.contents is None:
                return [[item] for item in warm]
            return rig.steerer.holdings(self.contents, station, np.flatnonzero(self.contents.held[station]))

        count = self._fill(dict(zip(stations, rig.for_each(stations, reset), strict=True)))
        self._send_recipes(stations, steering, replace=True)
        return count

    def change_to(self, plan: Plan) -> int:
        """Re-place while traffic flows, and return the rule messages sent.

        No rule ever names a cache that lacks the item, and no cache exceeds its capacity: fill what fits
        already; steer away from just enough to make room, evict that, fill the rest; steer; evict last.
        """
        rig, old = self._rig, self.contents
        if old is None or isinstance(plan, OnlinePlan):
            # An online cache's contents are its own affair, so the change goes by way of the origin.
            return self._steer_live(rig.steerer.without_caches()) + int(self.load(plan)["rules"]["sent"])
        new = rig.steerer.contents(plan, old.draws)
        early, between = staged(old.held, new.held, rig.instance.problem.sizes, self._capacities())
        self.plan, self.contents = plan, new
        self._fill_cells(new, early)
        sent = 0
        if (late := (new.held > 0) & (between != new.held)).any():
            sent += self._steer_live(rig.steerer.placed(replace(new, held=between)))
            self._evict((old.held > 0) & (between == 0))
            self._fill_cells(new, late)
        sent += self._steer_live(rig.steerer.placed(new))
        self._evict((between > 0) & (new.held == 0))
        return sent

    def _capacities(self) -> list[int]:
        instance = self._rig.instance
        return [
            capacity * instance.scenario.coding.chunks for capacity in instance.problem.capacities.tolist()
        ]

    def _steer_live(self, steering: list[StationSteering]) -> int:
        rig = self._rig
        self._send_recipes(rig.live_caches, steering, replace=False)
        sent = rig.steer(steering)
        rig.ovs.await_datapath()
        self._send_recipes(rig.live_caches, steering, replace=True)
        return sent

    def _send_recipes(self, stations: list[int], steering: list[StationSteering], replace: bool) -> None:
        servers = self._rig.servers
        self._rig.for_each(
            stations, lambda k: servers[k].ask("recipes", recipes=steering[k].recipes, replace=replace)
        )

    def _evict(self, cells: np.ndarray) -> None:
        rig = self._rig
        rig.for_each(
            rig.live_caches, lambda k: rig.servers[k].ask("evict", items=np.flatnonzero(cells[k]).tolist())
        )

    def _fill_cells(self, contents: Contents, cells: np.ndarray) -> None:
        rig = self._rig
        self._fill({k: rig.steerer.holdings(contents, k, np.flatnonzero(cells[k])) for k in rig.live_caches})

    def _fill(self, holdings: dict[int, list[list[int]]]) -> int:
        rig, total = self._rig, sum(map(len, holdings.values()))
        assert self.plan is not None
        task, done = f"{self.plan.name}: filling caches", itertools.count(_BATCH, _BATCH)

        def fill(station: int) -> None:
            for start in range(0, len(holdings[station]), _BATCH):
                rig.servers[station].ask(
                    "fill", bounded=False, holdings=holdings[station][start : start + _BATCH]
                )
                rig.progress.update(task, min(total, next(done)), total)

        rig.progress.update(task, 0, total)
        rig.for_each(list(holdings), fill)
        return total


def staged(
    old: np.ndarray, new: np.ndarray, sizes: np.ndarray, capacities: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The cells to fill before any eviction, and the holdings once just enough is evicted for the rest.

    Holdings and capacities are in chunks. A cell whose count changes is evicted and filled anew.
    """
    early, between, weight = np.zeros(old.shape, dtype=bool), old.copy(), sizes.tolist()
    for station, capacity in enumerate(capacities):
        before, after = old[station], new[station]

        def load(counts: np.ndarray, items: np.ndarray) -> list[tuple[int, int]]:
            return [(item, int(counts[item]) * weight[item]) for item in np.flatnonzero(items).tolist()]

        free = capacity - sum(room for _, room in load(before, before > 0))
        for item, room in load(after, (after > 0) & (before == 0)):
            if room <= free:
                early[station, item], between[station, item] = True, after[item]
                free -= room
        between[station, (before > 0) & (after > 0) & (before != after)] = 0
        spare = capacity - sum(room for _, room in load(after, after > 0))
        for item, room in load(before, (before > 0) & (after == 0)):
            if room <= spare:
                spare -= room
            else:
                between[station, item] = 0
    return early, between
