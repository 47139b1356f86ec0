"""Least recently used (Mattson and others, IBM Systems Journal 1970)."""

from __future__ import annotations

from testbed.model.recipe import Recipe
from testbed.schemes.online import PolicyScheme
from testbed.schemes.policies.fifo import Fifo
from testbed.schemes.scheme import Look


class Lru(Fifo):
    def on_hit(self, item: int) -> None:
        self.queue.move_to_end(item)


SCHEME = PolicyScheme(
    name="lru",
    summary="evicts the item used longest ago",
    label="LRU",
    look=Look("#6b778d", marker="s"),
    released_first=True,
    eviction=Recipe(Lru, twin="LRU"),
)
