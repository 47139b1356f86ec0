"""A plan is a scheme made ready for one instance, to be simulated or emulated."""

from __future__ import annotations

from dataclasses import dataclass

from testbed.model.arrays import Indices
from testbed.model.demand import Requests
from testbed.model.placement import Placement
from testbed.model.policy import Eviction


@dataclass(frozen=True, eq=False)
class StaticPlan:
    """The caches are filled once, and each request is served by the nearest copies."""

    name: str
    placement: Placement  # every part is a whole number of chunks
    chunks: int = 1  # an item's chunks; 1 when only whole items are stored
    unrounded_byte_hops: float | None = None  # of the fractional placement that was rounded into chunks


@dataclass(frozen=True, eq=False)
class OnlinePlan:
    """Each request goes to one cache, which fetches a miss from the origin and evicts to make room."""

    name: str
    eviction: Eviction
    homes: Indices | None = None  # N: the cache of each item under hash routing; None: the user's own

    def caches(self, requests: Requests) -> Indices:
        """The cache that each request goes to."""
        return requests.stations if self.homes is None else self.homes[requests.items]


Plan = StaticPlan | OnlinePlan
