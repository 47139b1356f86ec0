"""Single-copy sharing (Fan and others, SIGCOMM 1998): what a peer can serve is not stored again."""

from __future__ import annotations

from collections.abc import Iterable

from testbed.model.recipe import Recipe
from testbed.model.strategy import Strategy
from testbed.schemes.online import StrategyScheme


class NearestOnce(Strategy):
    def keep(self, station: int, item: int, server: int) -> Iterable[int]:
        return (station,) if server == self.network.origin else ()


SCHEME = StrategyScheme(
    name="nearest-once",
    summary="the nearest copy serves; only misses are kept",
    strategy=Recipe(NearestOnce, twin="strategies:NEAREST_ONCE"),
)
