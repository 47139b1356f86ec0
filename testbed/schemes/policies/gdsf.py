"""Greedy-Dual-Size-Frequency (Cherkasova, HP Labs 1998): keeps what has the most hits for its size.

Each priority starts from that of the latest victim, so that old hits count for less and less. As in
libCacheSim, a new item is ranked before room is made, and may itself be the victim.
"""

from __future__ import annotations

from random import Random

from testbed.model.recipe import Recipe
from testbed.schemes.online import PolicyScheme
from testbed.schemes.ranked import Ranked


class Gdsf(Ranked):
    _ranks_newcomers = True

    def __init__(self, capacity: int, rng: Random) -> None:
        super().__init__(capacity, rng)
        self._counts_and_sizes: dict[int, tuple[int, int]] = {}

    def admit(self, item: int, size: int) -> bool:
        self._count(item, 1, size)
        return True

    def on_insert(self, item: int, size: int) -> None:
        pass

    def on_hit(self, item: int) -> None:
        count, size = self._counts_and_sizes[item]
        self._count(item, count + 1, size)

    def on_remove(self, item: int) -> None:
        super().on_remove(item)
        del self._counts_and_sizes[item]

    def _count(self, item: int, count: int, size: int) -> None:
        self._counts_and_sizes[item] = count, size
        self.rank(item, self.evicted_priority + count * 1e6 / size)  # hits a megabyte


SCHEME = PolicyScheme(
    name="gdsf",
    summary="evicts the item with the fewest hits a byte",
    settles_slowly=True,
    eviction=Recipe(Gdsf, twin="GDSF"),
)
