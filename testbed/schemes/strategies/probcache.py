"""ProbCache (Psaras, Chai and Pavlou, IEEE TPDS 2014), counting the caches as Icarus does.

A cache is likelier to keep a copy the nearer it is to the user, and the more room the path has from it on.
"""

from __future__ import annotations

from collections.abc import Iterable
from random import Random

from testbed.model.recipe import Recipe
from testbed.model.strategy import CacheNetwork
from testbed.schemes.online import StrategyScheme
from testbed.schemes.strategies.lce import Lce


class ProbCache(Lce):
    def __init__(self, network: CacheNetwork, rng: Random, time_window: float = 10) -> None:
        super().__init__(network, rng)
        if not time_window > 0:
            raise ValueError(f"time_window must be above 0, and is {time_window}")
        self.time_window = float(time_window)

    def keep(self, station: int, item: int, server: int) -> Iterable[int]:
        capacities, path = self.network.capacities, self.network.path(server, station)
        from_cache = server != self.network.origin
        count, keepers = float(len(path) + from_cache), []
        room_ahead = sum(float(capacities[cache]) for cache in path)
        room_behind = float(capacities[server]) if from_cache else 0.0
        for place, cache in enumerate(path, 1):
            weight = (room_behind + room_ahead) * (place / count) ** count
            if self.rng.random() * self.time_window * capacities[cache] < weight:
                keepers.append(cache)
            room_behind = float(capacities[cache])
            room_ahead -= room_behind
        return keepers


SCHEME = StrategyScheme(
    name="probcache",
    summary="served on the way to the origin; caches keep it by chance",
    settles_slowly=True,
    strategy=Recipe(ProbCache, twin="strategies:PROBCACHE"),
)
