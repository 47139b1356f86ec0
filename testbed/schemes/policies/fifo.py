"""First in, first out (Belady, IBM Systems Journal 1966)."""

from __future__ import annotations

from collections import OrderedDict
from random import Random

from testbed.model.policy import Policy
from testbed.model.recipe import Recipe
from testbed.schemes.online import PolicyScheme
from testbed.schemes.scheme import Look


class Fifo(Policy):
    def __init__(self, capacity: int, rng: Random) -> None:
        super().__init__(capacity, rng)
        self.queue: OrderedDict[int, None] = OrderedDict()

    def on_insert(self, item: int, size: int) -> None:
        self.queue[item] = None

    def evict(self) -> int:
        return self.queue.popitem(last=False)[0]

    def on_remove(self, item: int) -> None:
        del self.queue[item]


SCHEME = PolicyScheme(
    name="fifo",
    summary="evicts the item admitted longest ago",
    look=Look("#a0624a"),
    released_first=True,
    eviction=Recipe(Fifo, twin="FIFO"),
)
