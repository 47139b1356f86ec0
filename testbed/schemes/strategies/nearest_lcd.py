"""Ideal nearest-replica routing with leave copy down (Rossini and Rossi, ACM ICN 2014)."""

from __future__ import annotations

from collections.abc import Iterable

from testbed.model.recipe import Recipe
from testbed.model.strategy import Strategy
from testbed.schemes.online import StrategyScheme


class NearestLcd(Strategy):
    def keep(self, station: int, item: int, server: int) -> Iterable[int]:
        return self.network.path(server, station)[:1]


SCHEME = StrategyScheme(
    name="nearest-lcd",
    summary="the nearest copy serves; the next cache keeps it",
    settles_slowly=True,
    strategy=Recipe(NearestLcd, twin="strategies:NEAREST_LCD"),
)
