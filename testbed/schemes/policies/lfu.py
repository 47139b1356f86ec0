"""Least frequently used, counting only while an item is cached (Breslau and others, INFOCOM 1999).

Among equals, the least recent goes.
"""

from __future__ import annotations

from collections import OrderedDict, defaultdict
from random import Random

from testbed.model.policy import Policy
from testbed.model.recipe import Recipe
from testbed.schemes.online import PolicyScheme
from testbed.schemes.scheme import Look


class Lfu(Policy):
    def __init__(self, capacity: int, rng: Random) -> None:
        super().__init__(capacity, rng)
        self._counts: dict[int, int] = {}
        self._with_count: defaultdict[int, OrderedDict[int, None]] = defaultdict(OrderedDict)

    def on_insert(self, item: int, size: int) -> None:
        self._set_count(item, 1)

    def on_hit(self, item: int) -> None:
        self._set_count(item, self._pop_count(item) + 1)

    def evict(self) -> int:
        victim = next(iter(self._with_count[min(self._with_count)]))
        self._pop_count(victim)
        return victim

    def on_remove(self, item: int) -> None:
        self._pop_count(item)

    def _set_count(self, item: int, count: int) -> None:
        self._counts[item] = count
        self._with_count[count][item] = None

    def _pop_count(self, item: int) -> int:
        count = self._counts.pop(item)
        del self._with_count[count][item]
        if not self._with_count[count]:
            del self._with_count[count]
        return count


SCHEME = PolicyScheme(
    name="lfu",
    summary="evicts the item with the fewest hits",
    look=Look("#b08b1e"),
    released_first=True,
    settles_slowly=True,
    eviction=Recipe(Lfu, twin="LFU"),
)
