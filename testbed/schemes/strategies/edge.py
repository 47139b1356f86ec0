"""Edge caching (Fayazbakhsh and others, SIGCOMM 2013): each station caches for its own users alone."""

from __future__ import annotations

from testbed.model.recipe import Recipe
from testbed.model.strategy import Strategy
from testbed.schemes.online import StrategyScheme


class Edge(Strategy):
    def serve(self, station: int, item: int) -> int:
        return station if station in self.network.holders(item) else self.network.origin


SCHEME = StrategyScheme(
    name="edge",
    summary="each station caches for itself",
    name_is_reserved=True,
    strategy=Recipe(Edge, twin="strategies:EDGE"),
    homes=lambda problem: None,
)
