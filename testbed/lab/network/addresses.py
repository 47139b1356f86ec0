"""Virtual addresses, as offsets into 10.128.0.0/9. Items have the lower half, and shares the upper."""

from __future__ import annotations

import socket

from controller.routes import PREFIX

MAX_ITEMS = PREFIX.num_addresses // 2 - 1
FIRST_ITEM = 1  # the offset of item 0
# Hosts route the prefix through this gateway. No host has its address, since the switch rewrites the MAC.
GATEWAY = PREFIX.network_address - 2
_BASE = int(PREFIX.network_address)


def dotted(offset: int) -> str:
    return socket.inet_ntoa((_BASE + offset).to_bytes(4, "big"))


def item_address(item: int) -> str:
    """An item's address is the same under every placement."""
    return dotted(FIRST_ITEM + item)


class ShareAddresses:
    """An address for each item's share at each holder. None is reused, so a re-placement mixes none up."""

    def __init__(self) -> None:
        self._offsets: dict[tuple[int, int], int] = {}

    def offset(self, item: int, holder: int) -> int:
        return self._offsets.setdefault((item, holder), FIRST_ITEM + MAX_ITEMS + len(self._offsets))
