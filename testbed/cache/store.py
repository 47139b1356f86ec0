"""What a cache holds, within its capacity."""

from __future__ import annotations

from dataclasses import dataclass

from testbed.cache.bodies import Body


class CapacityError(Exception):
    pass


@dataclass(slots=True)
class Entry:
    body: Body
    weight: int  # the item's true size times the chunks held, which keeps fractions of a byte exact
    ids: range | None = None  # of the chunks, in order; None for a whole item
    digest: int = 0  # CRC-32 of the whole item


class Store:
    """Counts items at their true sizes, so that a scaled-down run fills up just as the real cache would."""

    def __init__(self, capacity: int, chunks: int) -> None:
        self.capacity = capacity
        self.entries: dict[int, Entry] = {}
        self._chunks = chunks
        self._weight = self._peak = 0

    @property
    def used(self) -> int:
        return -(-self._weight // self._chunks)

    @property
    def peak(self) -> int:
        return -(-self._peak // self._chunks)

    def put(self, item: int, entry: Entry) -> None:
        self.drop(item)
        if self._weight + entry.weight > self.capacity * self._chunks:
            raise CapacityError(f"item {item} does not fit: {self.used} of {self.capacity} bytes are in use")
        self.entries[item] = entry
        self._weight += entry.weight
        self._peak = max(self._peak, self._weight)

    def drop(self, item: int) -> None:
        if entry := self.entries.pop(item, None):
            self._weight -= entry.weight
