"""The limit on open files that the lab's processes inherit."""

from __future__ import annotations

import resource

from testbed.cache.listener import MAX_CONNECTIONS
from testbed.model.network import Network

# A node has a terminal, namespaces, spare sockets and its switch's own files. A link has two ports.
_A_NODE, _A_LINK = 24, 8


def limit_open_files(network: Network) -> None:
    """Set the limit to what this lab needs, even if that lowers it.

    Mininet's `mnexec` closes every descriptor up to the limit, once for each node and each command.
    """
    hosts = 2 * len(network.stations) + 1
    # A cache at its limit of clients may be fetching from two other servers for each of them.
    needed = 3 * MAX_CONNECTIONS + _A_NODE * (len(network.backhaul.nodes) + hosts)
    needed += _A_LINK * (len(network.links) + hosts)
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(needed, hard), hard))
