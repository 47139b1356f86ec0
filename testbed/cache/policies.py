"""Online replacement, in bytes. Written apart from the simulator's, so that each checks the other."""

from __future__ import annotations

from collections import OrderedDict, defaultdict


class Fifo:
    def __init__(self, capacity: int) -> None:
        self.sizes: OrderedDict[int, int] = OrderedDict()
        self._capacity = self._free = capacity

    def request(self, item: int, size: int) -> list[int]:
        """Note a request, admit the item if it can ever fit, and return what had to go."""
        if item in self.sizes:
            self._hit(item)
            return []
        evicted = []
        if size <= self._capacity:
            while size > self._free:
                evicted.append(self._victim())
                self.forget(evicted[-1])
            self._admit(item, size)
        return evicted

    def forget(self, item: int) -> None:
        self._free += self.sizes.pop(item)

    def _admit(self, item: int, size: int) -> None:
        self.sizes[item] = size
        self._free -= size

    def _hit(self, item: int) -> None:
        pass

    def _victim(self) -> int:
        return next(iter(self.sizes))


class Lru(Fifo):
    def _hit(self, item: int) -> None:
        self.sizes.move_to_end(item)


class Lfu(Fifo):
    """Counts requests while an item is cached; among equal counts the least recently used goes."""

    def __init__(self, capacity: int) -> None:
        super().__init__(capacity)
        self._counts: dict[int, int] = {}
        self._with_count: defaultdict[int, OrderedDict[int, None]] = defaultdict(OrderedDict)

    def forget(self, item: int) -> None:
        super().forget(item)
        self._unfile(item)

    def _admit(self, item: int, size: int) -> None:
        super()._admit(item, size)
        self._file(item, 1)

    def _hit(self, item: int) -> None:
        self._file(item, self._unfile(item) + 1)

    def _victim(self) -> int:
        return next(iter(self._with_count[min(self._with_count)]))

    def _file(self, item: int, count: int) -> None:
        self._counts[item] = count
        self._with_count[count][item] = None

    def _unfile(self, item: int) -> int:
        count = self._counts.pop(item)
        del self._with_count[count][item]
        if not self._with_count[count]:
            del self._with_count[count]
        return count


POLICIES = {"fifo": Fifo, "lru": Lru, "lfu": Lfu}
