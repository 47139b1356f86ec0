"""Ideal nearest-replica routing with leave copy everywhere (Rossini and Rossi, ACM ICN 2014)."""

from __future__ import annotations

from collections.abc import Iterable

from testbed.model.recipe import Recipe
from testbed.model.strategy import Strategy
from testbed.schemes.online import StrategyScheme


class NearestLce(Strategy):
    def keep(self, station: int, item: int, server: int) -> Iterable[int]:
        return self.network.path(server, station)


SCHEME = StrategyScheme(
    name="nearest-lce",
    summary="the nearest copy serves; all caches on the way keep it",
    strategy=Recipe(NearestLce, twin="strategies:NEAREST_LCE"),
)
