"""What the policies that evict by a priority share."""

from __future__ import annotations

import heapq
from random import Random

from testbed.model.policy import Policy

_STALE_ALLOWED = 64


class Ranked(Policy):
    """Evicts the item of the lowest priority and, among equals, the one that was ranked first."""

    def __init__(self, capacity: int, rng: Random) -> None:
        super().__init__(capacity, rng)
        self._entries: dict[int, tuple[float, int, int]] = {}
        self._heap: list[tuple[float, int, int]] = []  # also holds stale entries, which are skipped
        self.evicted_priority = 0.0  # of the latest victim

    def rank(self, item: int, priority: float) -> None:
        self._entries[item] = entry = (priority, self.now, item)
        heapq.heappush(self._heap, entry)
        if len(self._heap) > 2 * len(self._entries) + _STALE_ALLOWED:
            self._heap = sorted(self._entries.values())

    def evict(self) -> int:
        while True:
            self.evicted_priority, _, item = entry = heapq.heappop(self._heap)
            if self._entries.get(item) is entry:
                self.on_remove(item)
                return item

    def on_remove(self, item: int) -> None:
        del self._entries[item]
