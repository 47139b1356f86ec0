"""SIEVE (Zhang and others, NSDI 2024): a hand sweeps from old items to new, sparing those that were hit."""

from __future__ import annotations

from collections import OrderedDict
from random import Random

from testbed.model.policy import Policy
from testbed.model.recipe import Recipe
from testbed.schemes.online import PolicyScheme


class Sieve(Policy):
    def __init__(self, capacity: int, rng: Random) -> None:
        super().__init__(capacity, rng)
        # The queue is cut in two at the hand. Each item maps to whether it was hit since the hand passed.
        self._passed: OrderedDict[int, bool] = OrderedDict()
        self._ahead: OrderedDict[int, bool] = OrderedDict()

    def on_insert(self, item: int, size: int) -> None:
        self._ahead[item] = False

    def on_hit(self, item: int) -> None:
        (self._ahead if item in self._ahead else self._passed)[item] = True

    def evict(self) -> int:
        while True:
            item, visited = self._ahead.popitem(last=False)
            if visited:
                self._passed[item] = False
            self._wrap_round()
            if not visited:
                return item

    def on_remove(self, item: int) -> None:
        del (self._ahead if item in self._ahead else self._passed)[item]
        self._wrap_round()

    def _wrap_round(self) -> None:
        if not self._ahead:
            self._ahead, self._passed = self._passed, self._ahead


SCHEME = PolicyScheme(
    name="sieve",
    summary="a sweeping hand evicts items with no new hit",
    settles_slowly=True,
    eviction=Recipe(Sieve, twin="SIEVE"),
)
