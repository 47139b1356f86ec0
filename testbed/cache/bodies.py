"""Where response bodies come from. Large ones live on disk, so that memory does not grow with item size."""

from __future__ import annotations

import asyncio
import ctypes
import os
import tempfile

from testbed.cache.content import item_bytes

SMALL = 1 << 16  # bodies up to this size are kept in memory
MEMORY = 1 << 25  # the most that one server keeps in memory; further bodies go to disk
_PAGE = 4096
_PUNCH_HOLE = 0x03  # FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE


class Body:
    """Bytes to serve, of which the first `ready` can be read now."""

    size = ready = 0

    def read(self, start: int, count: int) -> bytes:
        raise NotImplementedError

    async def wait(self, position: int) -> bool:
        """Wait until the byte at `position` can be read. False if it never will."""
        return position < self.ready


class Literal(Body):
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.size = self.ready = len(data)

    def read(self, start: int, count: int) -> bytes:
        return self._data[start : start + count]


class Generated(Body):
    """An item at the origin."""

    def __init__(self, item: int, size: int) -> None:
        self._item = item
        self.size = self.ready = size

    def read(self, start: int, count: int) -> bytes:
        return item_bytes(self._item, start, count)


class Medium:
    """A server's memory budget and its one sparse file, which has no name and so cannot be left behind."""

    def __init__(self) -> None:
        self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - lives as long as the server
        self.memory_left = MEMORY
        self._end = 0
        self._fallocate = ctypes.CDLL(None).fallocate
        self._fallocate.argtypes = [ctypes.c_int, ctypes.c_int, ctypes.c_int64, ctypes.c_int64]

    def reserve(self, size: int) -> int:
        offset, self._end = self._end, self._end + _whole_pages(size)
        return offset

    def release(self, offset: int, size: int) -> None:
        self._fallocate(self.file.fileno(), _PUNCH_HOLE, offset, _whole_pages(size))


def _whole_pages(size: int) -> int:
    return -(-size // _PAGE) * _PAGE


class Stored(Body):
    """A body that is served while it arrives. Its room is freed when the last reader lets go of it."""

    def __init__(self, medium: Medium, size: int) -> None:
        self.size = size
        self._medium = medium
        self._data = b""
        self._offset: int | None = None
        self._failed = False
        self._waiters: list[asyncio.Future[None]] = []
        if size <= min(SMALL, medium.memory_left):
            medium.memory_left -= size
        else:
            self._offset = medium.reserve(size)

    def __del__(self) -> None:
        if self._offset is None:
            self._medium.memory_left += self.size
        elif not self._medium.file.closed:
            self._medium.release(self._offset, self.size)

    def append(self, data: bytes) -> None:
        if self.ready + len(data) > self.size:
            raise OSError("the body is longer than its item")
        if self._offset is None:
            self._data += data
        elif os.pwrite(self._medium.file.fileno(), data, self._offset + self.ready) < len(data):
            raise OSError("the disk is full")
        self.ready += len(data)
        self._wake()

    def fail(self) -> None:
        self._failed = True
        self._wake()

    def read(self, start: int, count: int) -> bytes:
        if self._offset is None:
            return self._data[start : start + count]
        return os.pread(self._medium.file.fileno(), count, self._offset + start)

    async def wait(self, position: int) -> bool:
        while position >= self.ready and not self._failed:
            self._waiters.append(asyncio.get_running_loop().create_future())
            await self._waiters[-1]
        return position < self.ready

    def _wake(self) -> None:
        while self._waiters:
            if not (waiter := self._waiters.pop()).done():
                waiter.set_result(None)
