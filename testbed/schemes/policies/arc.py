"""The adaptive replacement cache (Megiddo and Modha, FAST 2003), counted in bytes as libCacheSim does.

It keeps items seen once apart from those seen again, and remembers what each list evicted. An item that
returns moves the target for the first list's size.
"""

from __future__ import annotations

from random import Random

from testbed.model.policy import Policy
from testbed.model.recipe import Recipe
from testbed.schemes.online import PolicyScheme
from testbed.schemes.sized_queue import SizedQueue


class Arc(Policy):
    def __init__(self, capacity: int, rng: Random, step_by_size: bool = False) -> None:
        """The paper moves the target by pages. libCacheSim moves it by bytes, and `step_by_size` by items."""
        super().__init__(capacity, rng)
        self.step_by_size = bool(step_by_size)
        self._once, self._again = SizedQueue(), SizedQueue()  # the paper's T1 and T2
        self._once_ghosts, self._again_ghosts = SizedQueue(), SizedQueue()  # B1 and B2
        self._target = 0.0  # p
        self._returned_from: SizedQueue | None = None
        self._incoming = 0

    def admit(self, item: int, size: int) -> bool:
        once, again, step = self._once_ghosts, self._again_ghosts, size if self.step_by_size else 1
        self._incoming, self._returned_from = size, None
        if item in once.sizes:
            self._target = min(self._target + step * max(again.bytes / once.bytes, 1), self.capacity)
            self._returned_from = once
        elif item in again.sizes:
            self._target = max(self._target - step * max(once.bytes / again.bytes, 1), 0)
            self._returned_from = again
        if self._returned_from:
            self._returned_from.discard(item)
        return True

    def on_insert(self, item: int, size: int) -> None:
        (self._again if self._returned_from else self._once).push(item, size)

    def on_hit(self, item: int) -> None:
        self._again.push(item, self._once.discard(item) or self._again.discard(item))

    def evict(self) -> int:
        once, again = self._once, self._again
        if not self._returned_from:
            seen_once = once.bytes + self._once_ghosts.bytes
            if seen_once + self._incoming <= self.capacity:
                ghosts = self._again_ghosts.bytes
                if ghosts and seen_once + again.bytes + ghosts >= 2 * self.capacity:
                    self._again_ghosts.pop_oldest()
            elif self._once_ghosts.bytes:
                self._once_ghosts.pop_oldest()
            else:
                return once.pop_oldest()[0]
        at_target = once.bytes == self._target and self._returned_from is self._again_ghosts
        from_once = not again.bytes or (once.bytes and (once.bytes > self._target or at_target))
        item, size = (once if from_once else again).pop_oldest()
        (self._once_ghosts if from_once else self._again_ghosts).push(item, size)
        return item

    def on_remove(self, item: int) -> None:
        self._once.discard(item)
        self._again.discard(item)


SCHEME = PolicyScheme(
    name="arc",
    summary="balances recent items against frequent ones",
    settles_slowly=True,
    eviction=Recipe(Arc, twin="ARC"),
)
