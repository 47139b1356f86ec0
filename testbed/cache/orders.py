"""Takes the agent's orders: for each request, where this cache gets the item, and what it drops.

Orders arrive in the order of the trace, and change the store at once. Requests may arrive in any order, so
each order pins the body that its request will read, even if a later order drops it.
"""

from __future__ import annotations

import asyncio
import socket
import struct
from collections.abc import Sequence
from enum import IntEnum

from testbed.cache.bodies import Body
from testbed.cache.incoming import Incoming
from testbed.cache.journal import Kind
from testbed.cache.node import Node


class Action(IntEnum):
    SERVE = 0  # from the store
    PASS_ON = 1
    KEEP = 2


# request, item, action, the address to fetch from, and how many items to drop; their numbers follow
_HEAD = struct.Struct("<iiB4sI")
_NOWHERE = bytes(4)
_READ = 1 << 16


def encode_order(
    request: int, item: int, action: Action, address: bytes = _NOWHERE, drop: Sequence[int] = ()
) -> bytes:
    return _HEAD.pack(request, item, action, address, len(drop)) + struct.pack(f"<{len(drop)}i", *drop)


class Orders:
    def __init__(self, node: Node) -> None:
        """The agent connects to `address`, a nameless socket that exists only on this host."""
        self._node, self._loop = node, asyncio.get_running_loop()
        self._pinned: dict[tuple[int, int], tuple[Body, Kind]] = {}  # by request and item
        self._unread = b""
        self._channel: socket.socket | None = None
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind("")
        self._listener.listen(1)
        self._listener.setblocking(False)
        self.address: str = self._listener.getsockname().decode()
        self._loop.add_reader(self._listener.fileno(), self._read)

    def body_for(self, request: int, item: int, held: Body | None) -> tuple[Body, Kind]:
        """A request with no order, such as curl's or a retry, gets the copy `held` here or the origin's."""
        if (request, item) not in self._pinned:
            self._read()  # the order was sent before the request, but may not have been read yet
        if (pinned := self._pinned.pop((request, item), None)) is None:
            node = self._node
            pinned = (
                (held, Kind.ITEM) if held else (Incoming(node, item, request, node.config.origin), Kind.RELAY)
            )
        if isinstance(pinned[0], Incoming):
            pinned[0].start()
        return pinned

    def expire(self) -> None:
        """Forget the orders whose requests never came, because something failed."""
        self._read()
        while self._pinned:
            body, _ = self._pinned.popitem()[1]
            if isinstance(body, Incoming) and not body.started:
                body.fail()

    def close(self) -> None:
        for each in (self._listener, self._channel):
            if each is not None and each.fileno() >= 0:
                self._loop.remove_reader(each.fileno())
                each.close()

    def _read(self) -> None:
        try:
            if self._channel is None:
                channel = self._listener.accept()[0]
                self.close()
                self._channel = channel
                self._loop.add_reader(channel.fileno(), self._read)
            while data := self._channel.recv(_READ, socket.MSG_DONTWAIT):
                self._unread = self._obey_whole_orders(self._unread + data)
                if len(data) < _READ:
                    return
        except BlockingIOError:
            return
        except OSError:
            pass
        self.close()  # the agent has gone

    def _obey_whole_orders(self, data: bytes) -> bytes:
        start = 0
        while len(data) - start >= _HEAD.size:
            request, item, action, address, count = _HEAD.unpack_from(data, start)
            if (end := start + _HEAD.size + 4 * count) > len(data):
                break
            for victim in struct.unpack_from(f"<{count}i", data, start + _HEAD.size):
                self._node.store.drop(victim)
            self._pinned[request, item] = self._obey(request, item, action, address)
            start = end
        return data[start:]

    def _obey(self, request: int, item: int, action: int, address: bytes) -> tuple[Body, Kind]:
        node = self._node
        if action == Action.SERVE and (entry := node.store.entries.get(item)):
            return entry.body, Kind.ITEM
        # If the copy to serve was lost in a failure, the origin replaces it. So the agent need not be told.
        body = Incoming(
            node, item, request, node.config.origin if address == _NOWHERE else socket.inet_ntoa(address)
        )
        if action != Action.PASS_ON:
            body.keep()
        return body, Kind.RELAY
