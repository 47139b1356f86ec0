"""Eviction policies. Every cache server imports this, so it stays on the standard library."""

from __future__ import annotations

from random import Random


class Policy:
    """Decides what one cache evicts. Subclass it, and define at least `on_insert` and `evict`.

    Each cache has an instance of its own. The cache keeps the contents and enforces the capacity, so a
    policy only keeps its own order. Items are numbers from 0, and sizes are bytes.
    """

    now: int = 0  # a clock that advances with each request, for ordering them

    def __init__(self, capacity: int, rng: Random) -> None:
        self.capacity = capacity
        self.rng = rng  # seeded, so that the simulator and the lab draw the same numbers

    def on_insert(self, item: int, size: int) -> None:
        """The item has entered the cache."""
        raise NotImplementedError("a policy must define on_insert(item, size)")

    def evict(self) -> int:
        """Forget one cached item, and return it. This is called until the new item fits."""
        raise NotImplementedError("a policy must define evict()")

    def on_hit(self, item: int) -> None:
        """A request found the item in the cache."""

    def admit(self, item: int, size: int) -> bool:
        """Whether to keep an item that was just missed. Not asked of one that is larger than the cache."""
        return True

    def on_remove(self, item: int) -> None:
        """The item has left without `evict` naming it: a strategy chose it, or the lab lost it."""
