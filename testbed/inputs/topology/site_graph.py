"""A backhaul for base stations of which only the positions are known.

The rule: the shortest tree that joins all sites, plus a link from each site to its two nearest.
"""

from __future__ import annotations

import heapq
import math
import statistics
from collections.abc import Iterable
from functools import partial

from testbed.errors import InputError, located
from testbed.inputs import limits
from testbed.inputs.topology.builder import GraphBuilder, Position
from topologies.graph import Backhaul, Link

NEIGHBOURS = 2

# A point on a plane, or on the unit sphere. Straight distances there sort as great-circle ones do.
Point = tuple[float, ...]
Site = tuple[Position | None, str]  # with its name; either may be missing


def join_sites(
    graph: GraphBuilder,
    sites: Iterable[Site],
    nearest: int | None,
    center: tuple[float, float] | None = None,
    on_plane: bool = False,
) -> Backhaul:
    """`center` is a latitude and a longitude; by default, the site nearest the median of all."""
    with located(graph.source):
        names = _named_positions(sites, graph)
        positions = list(names)
        points = [position if on_plane else _point(position) for position in positions]
        chosen = list(range(len(points)))
        if center is not None and on_plane:
            raise InputError("topology.center is a latitude and a longitude, but these sites lie on a plane")
        if nearest is not None:
            if nearest > len(points):
                raise InputError(f"has {len(points):,} sites, fewer than topology.nearest = {nearest}")
            graph.skipped["sites beyond the nearest"] = len(points) - nearest
            chosen = _nearest(points, nearest, center)
        elif center is not None:
            raise InputError("topology.center needs topology.nearest, the number of sites to take")
        if len(chosen) > limits.STATIONS:
            cause = f"{len(chosen):,} sites are over the limit of {limits.STATIONS:,} stations"
            raise InputError(f"{cause}: take some with --set topology.nearest=50")
        for number, site in enumerate(chosen):
            # A Backhaul's positions are on the globe.
            graph.add_node(str(number), names[positions[site]], None if on_plane else positions[site])
    for source, target in _linked_pairs([points[site] for site in chosen]):
        graph.add_link(Link(str(source), str(target)))
    return graph.finish()


def _named_positions(sites: Iterable[Site], graph: GraphBuilder) -> dict[Position, str]:
    names: dict[Position, str] = {}
    rows = 0
    for rows, (position, name) in enumerate(sites, 1):
        if rows > limits.SITES:
            raise InputError(f"more than {limits.SITES:,} rows, which is the limit")
        if position is None:
            graph.skipped["rows without coordinates"] += 1
        elif position in names:
            graph.skipped["cells of one site merged"] += 1
        else:
            names[position] = name or f"s{len(names) + 1}"
    if not names or graph.skipped["rows without coordinates"] > rows / 2:
        raise InputError("most rows have no coordinates" if rows else "has no rows")
    return names


def _nearest(points: list[Point], count: int, center: tuple[float, float] | None) -> list[int]:
    if center is None:
        median = [statistics.median(axis) for axis in zip(*points, strict=True)]
        middle = min(points, key=partial(math.dist, median))
    else:
        middle = _point((center[1], center[0]))
    return sorted(
        heapq.nsmallest(count, range(len(points)), key=lambda site: math.dist(points[site], middle))
    )


def _point(position: Position) -> Point:
    longitude, latitude = map(math.radians, position)
    return (
        math.cos(latitude) * math.cos(longitude),
        math.cos(latitude) * math.sin(longitude),
        math.sin(latitude),
    )


def _linked_pairs(points: list[Point]) -> list[tuple[int, int]]:
    """The pairs of sites to link: a minimum spanning tree, and each site with its nearest neighbours.

    Prim's algorithm computes each site's distances once, so the neighbours are taken at the same time.
    """
    pairs = set()
    outside = dict.fromkeys(range(len(points)), math.inf)  # each site's distance to the tree
    parents: dict[int, int] = {}
    while outside:
        site = min(outside, key=outside.__getitem__)
        del outside[site]
        distances = list(map(partial(math.dist, points[site]), points))
        close = heapq.nsmallest(NEIGHBOURS + 1, range(len(points)), key=distances.__getitem__)
        pairs |= {(min(site, to), max(site, to)) for to in (*close, parents.get(site, site)) if to != site}
        for other in [other for other, distance in outside.items() if distances[other] < distance]:
            outside[other], parents[other] = distances[other], site
    return sorted(pairs)
