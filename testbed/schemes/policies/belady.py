"""Belady's MIN (IBM Systems Journal 1966): evicts the item whose next request is furthest away.

No policy that admits every item has fewer misses, if the items are of one size. Otherwise it is no optimum.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from random import Random

from testbed.model.recipe import Recipe
from testbed.schemes.online import PolicyScheme
from testbed.schemes.ranked import Ranked


class Belady(Ranked):
    def __init__(self, capacity: int, rng: Random, *, future: Sequence[int]) -> None:
        """`future` has the items that this cache will be asked for, in order."""
        super().__init__(capacity, rng)
        self._moments: dict[int, list[int]] = {}  # each item's coming requests, the next one last
        for moment in reversed(range(len(future))):
            self._moments.setdefault(future[moment], []).append(moment)

    def on_insert(self, item: int, size: int) -> None:
        self.on_hit(item)

    def on_hit(self, item: int) -> None:
        moments = self._moments.get(item, [])
        del moments[-1:]
        self.rank(item, -moments[-1] if moments else -math.inf)


SCHEME = PolicyScheme(
    name="belady",
    summary="knows the future, and evicts what is needed last",
    eviction=Recipe(Belady, twin="BELADY"),
    knows_future=True,
)
