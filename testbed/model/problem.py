"""The placement problem: K stations, N items."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.model.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Problem:
    """Column K of `hops` and `rewards` is the origin."""

    rates: Floats  # K x N
    sizes: Ints  # N, bytes
    capacities: Ints  # K, bytes
    hops: Floats  # K x (K + 1)
    stations: tuple[str, ...]
    items: tuple[str, ...]
    rewards: Floats | None = None  # K x (K + 1), for each request; when set, the objective

    @cached_property
    def costs(self) -> Floats:
        """K x (K + 1): what a unit of demand pays at each source. A station's own cache costs 0."""
        if self.rewards is None:
            return self.hops
        return np.diagonal(self.rewards)[:, None] - self.rewards

    @cached_property
    def source_order(self) -> Ints:
        """K x (K + 1): each station's sources, best first. Ties go to itself, fewer hops, a lower number."""
        others = 1 - np.eye(len(self.hops), len(self.hops) + 1)
        return np.lexsort((self.hops, others, self.costs), axis=1)
