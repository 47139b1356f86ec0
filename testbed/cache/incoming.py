"""An item on its way into a cache."""

from __future__ import annotations

import asyncio
from collections.abc import Callable

from testbed.cache.bodies import Stored
from testbed.cache.client import Fetch
from testbed.cache.node import Node
from testbed.cache.store import Entry


class Incoming(Stored):
    """It is served while it arrives. If a peer fails to send it, the origin sends the rest."""

    def __init__(self, node: Node, item: int, request: int, address: str) -> None:
        super().__init__(node.medium, node.sizes[item])
        self._node, self._item, self._request, self._address = node, item, request, address
        self._on_lost: Callable[[int], object] | None = None
        self._repeated = 0  # bytes that the origin is yet to send, and that the peer had sent already
        self.started = False

    def keep(self, on_lost: Callable[[int], object] | None = None) -> None:
        """Put it into the store. `on_lost` is told the item if it then fails to arrive."""
        node, self._on_lost = self._node, on_lost
        node.store.put(self._item, Entry(self, node.true_sizes[self._item] * node.config.chunks))

    def start(self) -> None:
        if not self.started:
            self.started = True
            self._fetch()

    async def wait(self, position: int) -> bool:
        self.start()  # a later request may come for the copy before the one that brings it
        return await super().wait(position)

    def fail(self) -> None:
        self.started = True
        super().fail()
        store = self._node.store
        if (entry := store.entries.get(self._item)) and entry.body is self:
            store.drop(self._item)
            if self._on_lost:
                self._on_lost(self._item)

    def _fetch(self) -> None:
        on_data = self._append_the_rest if self._repeated else self.append
        self._node.get(self._address, f"/items/{self._item}", self._request, on_data).add_done_callback(
            self._settle
        )

    def _append_the_rest(self, data: bytes) -> None:
        rest = data[self._repeated :]
        self._repeated -= len(data) - len(rest)
        self.append(rest)

    def _settle(self, done: asyncio.Future[Fetch]) -> None:
        if self.ready == self.size:
            return
        node, cause = self._node, f"the miss was not fetched ({done.result().error})"
        node.journal.fault(self._request, self._item, None, cause)
        if self._address == node.config.origin:
            self.fail()
        else:
            self._address, self._repeated = node.config.origin, self.ready
            self._fetch()
