"""Leave copy everywhere (Laoutaris and others, Performance Evaluation 2006)."""

from __future__ import annotations

from collections.abc import Iterable

from testbed.model.recipe import Recipe
from testbed.model.strategy import Strategy
from testbed.schemes.online import StrategyScheme


class Lce(Strategy):
    def serve(self, station: int, item: int) -> int:
        """The first holder on the way to the origin."""
        network = self.network
        if holders := network.holders(item):
            for cache in reversed(network.path(network.origin, station)):
                if cache in holders:
                    return cache
        return network.origin

    def keep(self, station: int, item: int, server: int) -> Iterable[int]:
        return self.network.path(server, station)


SCHEME = StrategyScheme(
    name="lce",
    summary="served on the way to the origin; all caches below keep it",
    strategy=Recipe(Lce, twin="strategies:LCE"),
)
