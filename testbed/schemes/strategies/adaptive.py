"""The paper's objective, online: a cache keeps a passing item if that saves more hops than it loses."""

from __future__ import annotations

from collections.abc import Iterable
from random import Random

import numpy as np

from testbed.model.network import UNREACHABLE
from testbed.model.recipe import Recipe
from testbed.model.strategy import CacheNetwork, Strategy
from testbed.schemes.online import StrategyScheme
from testbed.schemes.scheme import Look


class Adaptive(Strategy):
    """The compiled `Learner` decides. This keeps its view of the paths and the contents true."""

    def __init__(self, network: CacheNetwork, rng: Random) -> None:
        from testbed.simulation.compiled.adaptive import Learner  # Listing the schemes must not load numba.

        super().__init__(network, rng)
        self._hops = network.hops
        self.learner = Learner(network.sizes, network.capacities, network.hops)
        self._next_caches = np.zeros((network.origin + 1, network.origin), np.int32)
        self._victims: dict[int, list[int]] = {}  # by each cache that keeps the present request's item

    def serve(self, station: int, item: int) -> int:
        network = self.network
        if network.hops is not self._hops:
            self._hops = network.hops
            self.learner.reroute(self._hops)
        above = server = network.nearest(station, item)
        if self._hops[station][server] >= UNREACHABLE:
            return server  # The request will fail, so no cache gets a copy.
        for cache in network.path(server, station):
            self._next_caches[server, cache], above = above, cache
        self._victims = self.learner.request(station, item, self._next_caches)
        return server

    def keep(self, station: int, item: int, server: int) -> Iterable[int]:
        return list(self._victims)

    def victims(self, cache: int, item: int) -> Iterable[int]:
        return self._victims[cache]

    def on_remove(self, cache: int, item: int) -> None:
        self.learner.forget(cache, item)


SCHEME = StrategyScheme(
    name="adaptive",
    summary="learns the demand, and keeps the copies that save the most hops",
    look=Look("#c8322d", "D"),
    strategy=Recipe(Adaptive, twin="adaptive:twin"),
    takes_policy=False,
    settles_slowly=True,
)
