"""The contents of one cache under a policy. The lab's servers run this too, so it imports no numpy."""

from __future__ import annotations

from collections import Counter

from testbed.errors import InputError, quoted
from testbed.model.policy import Eviction


class OnlineCache:
    def __init__(self, eviction: Eviction, number: int, capacity: int) -> None:
        self.sizes: dict[int, int] = {}  # of the items that it holds
        self._policy = eviction.start(number, capacity)
        self._capacity = self._free = capacity
        self._requests = 0
        # A policy with no `on_remove` still lists the items that were removed behind its back.
        self._removed: Counter[int] = Counter()

    def request(self, item: int, size: int) -> list[int]:
        """Tell the policy of a request, keep the item if it may stay, and return the items evicted."""
        policy = self._policy
        policy.now = self._requests = self._requests + 1
        if item in self.sizes:
            policy.on_hit(item)
            return []
        evicted = []
        if size <= self._capacity and self._admits(item, size):
            while size > self._free:
                evicted.append(self._evict())
            self.sizes[item] = size
            self._free -= size
            policy.on_insert(item, size)
        return evicted

    def remove(self, item: int) -> None:
        self._free += self.sizes.pop(item)
        self._removed[item] += 1
        self._policy.on_remove(item)

    def _admits(self, item: int, size: int) -> bool:
        if (answer := self._policy.admit(item, size)) is None:
            raise InputError("admit() returned nothing; it must return True or False")
        return answer

    def _evict(self) -> int:
        while (victim := self._policy.evict()) not in self.sizes:
            if not self._removed[victim]:
                raise InputError(f"evict() returned {quoted(victim)}, which is not an item in this cache")
            self._removed[victim] -= 1
        self._free += self.sizes.pop(victim)
        return int(victim)
