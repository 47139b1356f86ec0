"""Regular backhauls. Their stations are s1 to sK."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from itertools import combinations, pairwise

from topologies.graph import Backhaul, Link

Pairs = Iterable[tuple[str, str]]


def _star(stations: list[str]) -> Pairs:
    return [("hub", station) for station in stations]


def _ring(stations: list[str]) -> Pairs:
    return pairwise([*stations, stations[0]] if len(stations) > 2 else stations)


def _tree(stations: list[str]) -> Pairs:
    """Binary and balanced, with the stations as leaves under `hub`; the switches between are t1, t2, ..."""
    pairs = []
    branches = [("hub", stations)]
    for parent, leaves in branches:
        middle = (len(leaves) + 1) // 2
        for half in filter(None, (leaves[:middle], leaves[middle:])):
            child = half[0] if len(half) == 1 else f"t{len(branches)}"
            pairs.append((parent, child))
            if len(half) > 1:
                branches.append((child, half))
    return pairs


def _mesh(stations: list[str]) -> Pairs:
    return combinations(stations, 2)


KINDS: dict[str, Callable[[list[str]], Pairs]] = {
    "star": _star,
    "line": pairwise,
    "ring": _ring,
    "tree": _tree,
    "mesh": _mesh,
}


def generate(kind: str, size: int) -> Backhaul:
    """A backhaul of `size` stations, which come first among its nodes."""
    stations = [f"s{number}" for number in range(1, size + 1)]
    links = tuple(Link(*pair) for pair in KINDS[kind](stations))
    nodes = dict.fromkeys([*stations, *(link.source for link in links)])
    return Backhaul(tuple(nodes), links, tuple(stations))
