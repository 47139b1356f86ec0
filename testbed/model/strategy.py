"""Strategies, which decide across the caches, and the network as they see it."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import cached_property
from random import Random
from typing import Protocol

from testbed.model.network import Network
from testbed.model.problem import Problem


class Strategy:
    """Decides who serves each request, and who keeps a copy. Subclass it, and replace what you need.

    One instance sees every request, in order. As it stands, the nearest copy serves and the requesting
    station keeps one. Caches and items are numbers from 0, and a station is the number of its cache.
    """

    now: int = 0  # the number of requests so far, this one and the warm-up included

    def __init__(self, network: CacheNetwork, rng: Random) -> None:
        self.network = network
        self.rng = rng  # seeded, so that the simulator and the lab draw the same numbers

    def serve(self, station: int, item: int) -> int:
        """Return a cache that holds the item, or `self.network.origin`. It is asked of every request."""
        return self.network.nearest(station, item)

    def keep(self, station: int, item: int, server: int) -> Iterable[int]:
        """Return the caches that keep a copy. It is not asked when the station's own cache serves.

        The bytes pass through these caches in turn, and reach the station last. A detour costs its hops.
        """
        return (station,)

    def victims(self, cache: int, item: int) -> Iterable[int] | None:
        """Return what a full cache evicts to make room for the item, or None to leave it to its policy."""
        return None

    def on_remove(self, cache: int, item: int) -> None:
        """A copy has gone: it was evicted, or its cache failed in the lab."""


class Contents(Protocol):
    sizes: dict[int, int]  # of the items that a cache holds
    free: int


class CacheNetwork:
    """Who holds what, and how far away. A source is a cache or the origin.

    The names without an underscore are public. Only the engine uses the others.
    """

    def __init__(self, network: Network, problem: Problem, caches: Sequence[Contents] = ()) -> None:
        self.stations, self.items = problem.stations, problem.items  # their labels
        self.origin = len(problem.stations)
        self.capacities: tuple[int, ...] = tuple(problem.capacities.tolist())
        self._problem, self._caches = problem, caches
        self._holders: list[tuple[int, ...]] = [()] * len(problem.items)
        self._reroute(network)

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(self._problem.sizes.tolist())

    @cached_property
    def hops(self) -> tuple[tuple[int, ...], ...]:
        """`hops[station][source]`. It is a new object whenever a link of the lab fails or returns."""
        return tuple(tuple(row.astype(int).tolist()) for row in self._network.hops)

    def holders(self, item: int) -> tuple[int, ...]:
        """The caches that hold the item, in ascending order."""
        return self._holders[item]

    def contents(self, cache: int) -> Collection[int]:
        """The items that the cache holds, in the order in which they entered."""
        return self._caches[cache].sizes.keys()

    def free(self, cache: int) -> int:
        return self._caches[cache].free

    def nearest(self, station: int, item: int) -> int:
        """The nearest source that has the item. Among equals, the lowest number."""
        hops, best = self.hops[station], self.origin
        least = hops[best] + 1
        for holder in self._holders[item]:
            if hops[holder] < least:
                best, least = holder, hops[holder]
        return best

    def path(self, source: int, station: int) -> tuple[int, ...]:
        """The caches that bytes from the source pass on a shortest way to the station, which comes last.

        It is the way that a request from the station takes, reversed. Caches that are down are left out.
        """
        if (known := self._paths.get((source, station))) is None:
            onward, upward = self._network.next_caches[source], [station]
            while upward[-1] != source:
                upward.append(int(onward[upward[-1]]))
            known = tuple(cache for cache in upward[-2::-1] if cache not in self._down)
            self._paths[source, station] = known
        return known

    def _reroute(self, network: Network, down_caches: Collection[int] = ()) -> None:
        self._network, self._down = network, frozenset(down_caches)
        self._paths: dict[tuple[int, int], tuple[int, ...]] = {}
        vars(self).pop("hops", None)
