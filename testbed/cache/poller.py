"""Calls back when bare sockets are ready, through epoll.

Each item has its own address, so nearly every request opens a new connection. asyncio's transports take
longer to set one up than the switches take to carry it. uvloop's watchers will not do either: after a reset
they fire only once, even with data left to read.
"""

from __future__ import annotations

import asyncio
import select
from _socket import socket as BareSocket  # without the Python wrapper, which doubles a socket's cost
from collections.abc import Callable

__all__ = ["READ", "WRITE", "BareSocket", "Poller"]

READ, WRITE = select.EPOLLIN, select.EPOLLOUT
_AT_ONCE = 64


class Poller:
    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self._epoll = select.epoll()
        self._callbacks: dict[int, Callable[[], None]] = {}
        self.loop.add_reader(self._epoll.fileno(), self._dispatch)

    def watch(self, connection: BareSocket, events: int, callback: Callable[[], None]) -> None:
        descriptor = connection.fileno()
        (self._epoll.modify if descriptor in self._callbacks else self._epoll.register)(descriptor, events)
        self._callbacks[descriptor] = callback

    def forget(self, connection: BareSocket) -> None:
        if self._callbacks.pop(connection.fileno(), None):
            self._epoll.unregister(connection)

    def close(self) -> None:
        self.loop.remove_reader(self._epoll.fileno())
        self._epoll.close()

    def _dispatch(self) -> None:
        for descriptor, _ in self._epoll.poll(0, _AT_ONCE):
            if callback := self._callbacks.get(descriptor):
                callback()
