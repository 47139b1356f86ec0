"""What the parts of one server process share."""

from __future__ import annotations

import asyncio
import mmap
import socket
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from testbed.cache.bodies import SMALL, Medium
from testbed.cache.client import Client, Fetch, new_socket, request_head
from testbed.cache.journal import Journal
from testbed.cache.store import Store
from testbed.coding.codes import make_code
from testbed.coding.striped import Code

T = TypeVar("T")


@dataclass(frozen=True)
class Config:
    number: int  # as a source: the station's, or K for the origin
    capacity: int | None  # None for the origin, which has everything
    catalogue: str  # a file of int64: each item's size as sent, then each item's true size
    eviction: str  # a file with the pickled policy of the online plan, so that no code arrives by HTTP
    origin: str  # its address
    code: str
    chunks: int
    timeout: float  # seconds that a peer may stay silent
    interface: str | None = None
    limited_bandwidth: bool = False  # whether the lab limits the bandwidth of any link
    own_user: str | None = None  # the address of this station's user, who is reached over no such link
    host: str = "0.0.0.0"
    port: int = 80
    admin_port: int = 8081


class Node:
    def __init__(self, config: Config) -> None:
        self.config = config
        with open(config.catalogue, "rb") as file:
            numbers = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)).cast("q")
        self.sizes, self.true_sizes = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
        self.is_origin = config.capacity is None
        self.store = Store(config.capacity or 0, config.chunks)
        self.medium = Medium()
        self.journal = Journal()
        self.client = Client(config.timeout, config.port)

    def code(self, item: int) -> Code:
        return make_code(self.config.code, self.config.chunks, self.sizes[item])

    def get(
        self, address: str, target: str, request: int, on_data: Callable[[bytes], None]
    ) -> asyncio.Future[Fetch]:
        connection = new_socket()
        if self.config.interface:
            # This host accepts the whole virtual prefix, so an unbound socket would reach the host itself.
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, self.config.interface.encode())
        done: asyncio.Future[Fetch] = self.client.loop.create_future()
        Fetch(
            self.client,
            connection,
            address,
            request_head(address, target, request),
            on_data,
            done.set_result,
        )
        return done

    async def compute(self, item: int, work: Callable[[], T]) -> T:
        """Do work that grows with an item's size, off the event loop unless the item is small."""
        return work() if self.sizes[item] <= SMALL else await asyncio.to_thread(work)
