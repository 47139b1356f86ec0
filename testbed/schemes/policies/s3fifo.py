"""S3-FIFO (Yang and others, SOSP 2023), with the defaults of its authors' simulator, libCacheSim.

New items wait in a small queue. Those that are hit there, or that return soon after they left it, join the
main queue.
"""

from __future__ import annotations

from random import Random

from testbed.model.policy import Policy
from testbed.model.recipe import Recipe
from testbed.schemes.online import PolicyScheme
from testbed.schemes.sized_queue import SizedQueue

GHOST_SHARE = 0.9  # of the capacity: how many bytes of evicted items are remembered
HITS_TO_STAY, MOST_HITS = 2, 3


class S3Fifo(Policy):
    def __init__(self, capacity: int, rng: Random, small_share: float = 0.1) -> None:
        super().__init__(capacity, rng)
        if not 0 < small_share < GHOST_SHARE:
            raise ValueError(f"small_share must lie between 0 and {GHOST_SHARE}, and is {small_share}")
        self.small_room, self.ghost_room = int(capacity * small_share), int(capacity * GHOST_SHARE)
        self._small, self._main, self._ghosts = SizedQueue(), SizedQueue(), SizedQueue()
        self._hits: dict[int, int] = {}
        self._has_returned = self._has_evicted = False

    def admit(self, item: int, size: int) -> bool:
        self._has_returned = bool(self._ghosts.discard(item))
        return size < self.small_room

    def on_insert(self, item: int, size: int) -> None:
        still_filling = not self._has_evicted and self._small.bytes >= self.small_room
        (self._main if self._has_returned or still_filling else self._small).push(item, size)
        self._hits[item] = 0

    def on_hit(self, item: int) -> None:
        self._hits[item] = min(self._hits[item] + 1, MOST_HITS)

    def evict(self) -> int:
        self._has_evicted = True
        if self._main.bytes <= self.capacity - self.small_room:
            while self._small.bytes:
                item, size = self._small.pop_oldest()
                if self._hits.pop(item) < HITS_TO_STAY:
                    self._ghosts.push(item, size)
                    while self._ghosts.bytes > self.ghost_room:
                        self._ghosts.pop_oldest()
                    return item
                self._main.push(item, size)
                self._hits[item] = 0
        while True:
            item, size = self._main.pop_oldest()
            if not (hits := self._hits.pop(item)):
                return item
            self._main.push(item, size)
            self._hits[item] = hits - 1

    def on_remove(self, item: int) -> None:
        self._small.discard(item)
        self._main.discard(item)
        del self._hits[item]


SCHEME = PolicyScheme(
    name="s3fifo",
    summary="three queues filter out items that are asked for once",
    settles_slowly=True,
    eviction=Recipe(S3Fifo, twin="S3FIFO"),
    largest_item=lambda policy: policy.small_room - 1,
)
