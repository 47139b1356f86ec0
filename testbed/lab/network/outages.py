"""What the network looks like while some of its links are down."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from testbed.errors import InputError
from testbed.model.network import UNREACHABLE, Network


def link_number(network: Network, ends: tuple[str, str]) -> int:
    for number, link in enumerate(network.links):
        if {link.source, link.target} == set(ends):
            return number
    raise InputError(f"there is no link between {ends[0]!r} and {ends[1]!r}")


def rerouted(network: Network, down_links: Collection[int]) -> Network:
    """Returns the network with its paths led around the links that are down."""
    if not down_links:
        return network
    links = [
        replace(link, hops=UNREACHABLE) if number in down_links else link
        for number, link in enumerate(network.links)
    ]
    return replace(network, backhaul=replace(network.backhaul, links=tuple(links[:-1])), uplink=links[-1])
