"""Leave copy down (Laoutaris and others, Performance Evaluation 2006): each hit moves a copy a step on."""

from __future__ import annotations

from collections.abc import Iterable

from testbed.model.recipe import Recipe
from testbed.schemes.online import StrategyScheme
from testbed.schemes.strategies.lce import Lce


class Lcd(Lce):
    def keep(self, station: int, item: int, server: int) -> Iterable[int]:
        return self.network.path(server, station)[:1]


SCHEME = StrategyScheme(
    name="lcd",
    summary="served on the way to the origin; only the next cache keeps it",
    settles_slowly=True,
    strategy=Recipe(Lcd, twin="strategies:LCD"),
)
