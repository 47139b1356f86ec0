"""A plan is a scheme made ready for one instance, to be simulated or emulated."""

from __future__ import annotations

from dataclasses import dataclass

from testbed.model.arrays import Indices
from testbed.model.demand import Requests
from testbed.model.placement import Placement
from testbed.model.policy import Policy
from testbed.model.recipe import Recipe
from testbed.model.strategy import Strategy


@dataclass(frozen=True, eq=False)
class StaticPlan:
    """The caches are filled once, and each request is served by the nearest copies."""

    name: str
    placement: Placement  # every part is a whole number of chunks
    chunks: int = 1  # an item's chunks; 1 when only whole items are stored
    unrounded_byte_hops: float | None = None  # of the fractional placement that was rounded into chunks


@dataclass(frozen=True, eq=False)
class OnlinePlan:
    """Each request goes to one cache that is known beforehand. A miss is fetched from the origin."""

    name: str
    eviction: Recipe[Policy]
    homes: Indices | None = None  # N: the cache of each item under hash routing; None: the user's own

    @property
    def recipes(self) -> tuple[Recipe, ...]:
        return (self.eviction,)

    def caches(self, requests: Requests) -> Indices:
        """The cache that each request goes to."""
        return requests.stations if self.homes is None else self.homes[requests.items]


@dataclass(frozen=True, eq=False)
class StrategyPlan:
    """One strategy sees every request in order, and names its server and the caches that keep a copy."""

    name: str
    eviction: Recipe[Policy]
    strategy: Recipe[Strategy]
    # For a policy that knows the future: the items that each cache will be asked for, warm-up included.
    futures: list[Indices] | None = None

    @property
    def recipes(self) -> tuple[Recipe, ...]:
        return self.eviction, self.strategy


Plan = StaticPlan | OnlinePlan | StrategyPlan
