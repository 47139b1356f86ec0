"""Fills the cells that a schedule changes, each from its nearest holder that is alive and within reach."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from testbed.lab.deploy.redirects import ChunkPlacement
from testbed.lab.running_network import RunningNetwork
from testbed.model.network import UNREACHABLE
from testbed.simulation.moves import first_holders, nearest_first


class PeerFills:
    def __init__(self, lab: RunningNetwork, old: ChunkPlacement, wanted: ChunkPlacement) -> None:
        self._lab = lab
        holds = old.held == lab.instance.scenario.coding.chunks
        holds[list(lab.down_caches)] = False
        hops = lab.current_network().hops
        self._sources = first_holders(nearest_first(hops), holds)
        cut_off = (wanted.held > old.held) & (np.take_along_axis(hops, self._sources, axis=1) >= UNREACHABLE)
        cut_off[list(lab.down_caches)] = False  # They are refilled from the origin when they return.
        # A copy that cannot be had now is tried again at the next change.
        self.reachable = replace(wanted, held=np.where(cut_off, old.held, wanted.held))
        self._fetched = np.zeros(old.held.shape, bool)

    def fetch_before_eviction(self, cells: np.ndarray, evicted: np.ndarray) -> None:
        """Fetches those of `cells` whose source, or whose own old chunks, are about to be `evicted`."""
        losing = np.vstack([evicted, np.zeros(evicted.shape[1], bool)])
        self._fetch(cells & (evicted | np.take_along_axis(losing, self._sources, axis=0)))

    def fill(self, cells: np.ndarray) -> None:
        lab = self._lab
        self._fetch(cells & ~self._fetched)
        lab.for_each(
            self._with_any(cells),
            lambda k: lab.servers[k].ask("keep", items=np.flatnonzero(cells[k]).tolist()),
        )

    def _fetch(self, cells: np.ndarray) -> None:
        lab = self._lab
        addresses = [host.IP() for host in lab.fabric.servers]

        def fetch(cache: int) -> None:
            entries = lab.redirect_planner.entries(self.reachable, cache, np.flatnonzero(cells[cache]))
            sourced = [[addresses[self._sources[cache, entry[0]]], *entry] for entry in entries]
            lab.servers[cache].ask("fetch", bounded=False, entries=sourced)

        lab.for_each(self._with_any(cells), fetch)
        self._fetched |= cells

    def _with_any(self, cells: np.ndarray) -> list[int]:
        return [cache for cache in self._lab.live_caches if cells[cache].any()]
