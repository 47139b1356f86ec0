"""A plan is a scheme made ready for one instance, to be simulated or emulated."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from testbed.model.arrays import Floats, Indices, Ints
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
    in_hindsight: bool = False  # it was solved for the measured requests, as the yardstick of regret


@dataclass(frozen=True, eq=False)
class Change:
    """The cells of a placement that change just before request number `at`, as parallel arrays."""

    at: int
    caches: Indices
    items: Indices
    counts: Indices  # the chunks that the cell then holds
    sources: Indices  # where its new chunks come from; the origin is K
    fetched: Floats  # bytes; 0 where the cell shrinks
    collaborative: bool = True  # whether a miss may go to a peer from now on


@dataclass(frozen=True, eq=False)
class SchedulePlan:
    """A placement for each period, kept as its difference from the last one or from empty caches."""

    name: str
    changes: list[Change]
    shape: tuple[int, ...]  # K and N
    chunks: int
    seconds: float = 0.0  # that choosing the placements took

    def periods(self) -> Iterator[tuple[Change, Ints]]:
        """Each change, and the K x N chunks that are held after it. The one array is updated in place."""
        held = np.zeros(self.shape, np.int64)
        for change in self.changes:
            held[change.caches, change.items] = change.counts
            yield change, held

    def change_at(self, request: int) -> Change:
        """The one that began this request's period."""
        return self.changes[bisect_right(self.changes, request, key=lambda change: change.at) - 1]

    def placement_at(self, request: int) -> StaticPlan:
        """What is in force for this request, as a plan of its own. It has no demand to be priced at."""
        last = self.change_at(request)
        change, held = next(period for period in self.periods() if period[0] is last)
        placement = Placement(self.name, held / self.chunks, np.nan, collaborative=change.collaborative)
        return StaticPlan(self.name, placement, self.chunks)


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


Plan = StaticPlan | SchedulePlan | OnlinePlan | StrategyPlan
