"""A queue of items that knows its bytes, for the policies that share a cache among several queues."""

from __future__ import annotations

from collections import OrderedDict


class SizedQueue:
    def __init__(self) -> None:
        self.sizes: OrderedDict[int, int] = OrderedDict()  # oldest first
        self.bytes = 0

    def push(self, item: int, size: int) -> None:
        self.sizes[item] = size
        self.bytes += size

    def pop_oldest(self) -> tuple[int, int]:
        item, size = self.sizes.popitem(last=False)
        self.bytes -= size
        return item, size

    def discard(self, item: int) -> int:
        """Returns the item's size, or 0 if it was not here."""
        size = self.sizes.pop(item, 0)
        self.bytes -= size
        return size
