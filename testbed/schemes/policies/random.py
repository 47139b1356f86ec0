"""Random replacement (Belady, IBM Systems Journal 1966): every cached item is as likely to go."""

from __future__ import annotations

from random import Random

from testbed.model.policy import Policy
from testbed.model.recipe import Recipe
from testbed.schemes.online import PolicyScheme


class RandomOut(Policy):
    def __init__(self, capacity: int, rng: Random) -> None:
        super().__init__(capacity, rng)
        self._items: list[int] = []
        self._places: dict[int, int] = {}

    def on_insert(self, item: int, size: int) -> None:
        self._places[item] = len(self._items)
        self._items.append(item)

    def evict(self) -> int:
        victim = self._items[int(self.rng.random() * len(self._items))]
        self.on_remove(victim)
        return victim

    def on_remove(self, item: int) -> None:
        place, last = self._places.pop(item), self._items.pop()
        if last != item:
            self._items[place], self._places[last] = last, place


SCHEME = PolicyScheme(name="random", summary="evicts any item", eviction=Recipe(RandomOut, twin="RANDOM"))
