"""Keeps the items of different web sites apart. The ids of a log of one site stay as they are logged."""

from __future__ import annotations

import re
from functools import lru_cache

_SEPARATOR = "\0"  # It parts the host from the path until the labels are made.
_WHOLE_URL = re.compile(r"\w+://")


class Hosts:
    """The first host's paths go unmarked, because it is not yet known whether another will come."""

    def __init__(self) -> None:
        self._first: str | None = None
        self._second: str | None = None

    def item(self, host: str, path: str) -> str:
        if host == self._first or _WHOLE_URL.match(path):
            return path
        return self.prefix(host) + path

    def prefix(self, host: str) -> str:
        host = _site(host)
        if not host:
            return ""
        self._first = self._first or host
        if host == self._first:
            return ""
        self._second = self._second or host
        return host + _SEPARATOR

    def finish(self, notes: list[str]) -> str | None:
        """The host of the unmarked paths, if there were others."""
        if self._second is None:
            return None
        notes.append("it names several hosts, so each item's id starts with its host")
        return self._first


def with_host(item: str, first_host: str) -> str:
    host, _, path = item.rpartition(_SEPARATOR)
    return (
        path if _WHOLE_URL.match(path) else f"{host or first_host}{'' if path.startswith('/') else ':'}{path}"
    )


@lru_cache(maxsize=4096)
def _site(host: str) -> str:
    """A site is the same over HTTP and HTTPS."""
    return "" if host == "-" else host.lower().removesuffix(":80").removesuffix(":443")
