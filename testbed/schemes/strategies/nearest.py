"""Nearest-replica routing (Fayazbakhsh and others, SIGCOMM 2013), with copies kept at the edge."""

from __future__ import annotations

from testbed.model.recipe import Recipe
from testbed.model.strategy import Strategy
from testbed.schemes.online import StrategyScheme


class Nearest(Strategy):
    """The nearest copy serves, and the requesting station keeps one, as a plain Strategy has it."""


SCHEME = StrategyScheme(
    name="nearest",
    summary="the nearest copy serves; the station keeps it",
    strategy=Recipe(Nearest, twin="strategies:NEAREST"),
)
