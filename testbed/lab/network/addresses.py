"""Virtual addresses, as offsets into 10.128.0.0/9. Items have the lower half, and shares the upper."""

from __future__ import annotations

import socket

from controller.routes import PREFIX

MAX_ITEMS = PREFIX.num_addresses // 2 - 1
GATEWAY, GATEWAY_MAC = "10.127.255.254", "02:00:0a:7f:ff:fe"  # no host has these: the switch rewrites the MAC
_BASE = int(PREFIX.network_address)


def dotted(offset: int) -> str:
    return socket.inet_ntoa((_BASE + offset).to_bytes(4, "big"))


def item_address(item: int) -> str:
    """Fixed, whatever the placement."""
    return dotted(item + 1)


class ShareAddresses:
    """An address for each item's share at each holder. None is reused, so a re-placement mixes none up."""

    def __init__(self) -> None:
        self._offsets: dict[tuple[int, int], int] = {}

    def offset(self, item: int, holder: int) -> int:
        return self._offsets.setdefault((item, holder), MAX_ITEMS + 1 + len(self._offsets))
