"""Lets a thread work inside a Mininet host's network namespace."""

from __future__ import annotations

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager

_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


class Namespace:
    def __init__(self, pid: int) -> None:
        self._own = os.open(f"/proc/{pid}/ns/net", os.O_RDONLY)
        self._home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets and processes made in the block stay in the namespace."""
        _switch_to(self._own)
        try:
            yield
        finally:
            _switch_to(self._home)

    def close(self) -> None:
        os.close(self._own)
        os.close(self._home)


def _switch_to(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), "cannot enter a host's network namespace")
