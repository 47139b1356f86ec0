"""A scheme made ready to simulate or emulate."""

from __future__ import annotations

from dataclasses import dataclass

from testbed.model.arrays import Indices
from testbed.model.placement import Placement


@dataclass(frozen=True, eq=False)
class Plan:
    """Either a placement, or an online policy."""

    name: str
    placement: Placement | None = None  # every part is a whole number of chunks
    chunks: int = 1  # an item's chunks; 1 when only whole items are stored
    unrounded_byte_hops: float | None = None  # of the fractional placement that was rounded into chunks
    policy: str | None = None  # "lru", "lfu" or "fifo"
    homes: Indices | None = None  # N: the one station that runs the policy for each item (hash routing)
