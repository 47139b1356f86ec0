"""A backhaul for a table of base-station coordinates.

The rule: the shortest tree that joins all sites, plus a link from each site to its two nearest.
"""

from __future__ import annotations

import heapq
import math
import re
import statistics
from functools import partial
from pathlib import Path

from testbed.errors import InputError, located, quoted
from testbed.inputs import limits
from testbed.inputs.files.header import Layout
from testbed.inputs.files.table import Table
from testbed.inputs.registry import Evidence, Format, has_header
from testbed.inputs.topology.builder import UNKNOWN, GraphBuilder, Position
from topologies.graph import Backhaul, Link

NEIGHBOURS = 2

# A point on the unit sphere. Straight distances between such points sort as great-circle ones do.
Point = tuple[float, ...]

_COORDINATE = "(.+_)?({0})(_.+|dd|deg|dec|wgs84|84)? .*{1} (point_|coord_)?{2}(_?coord)?"
_LATITUDE = _COORDINATE.format("lat|latt?itud[eo]?|latitudine|breite|breitengrad", "latitude", "y")
_LONGITUDE = _COORDINATE.format("lon|lng|long|longt?itud[eo]?|longitudine|länge|längengrad", "longitude", "x")
SITES = Layout(
    example="name,latitude,longitude",
    names={
        "latitude": f"latitude lat {_LATITUDE}",
        "longitude": f"longitude lon {_LONGITUDE}",
        "name": "station name label (site|station|cell|tower|bs)_?name site (site|station|tower|bs)_?id "
        "id cell_?id cell cid bs tower node",
    },
    required=("latitude", "longitude"),
)
_PART = r"(\d{1,3}(?:\.\d*)?(?:e[-+]\d+)?|\.\d+)"
_MINUTES = rf"(?:{_PART}(?:['\u2032\u2019m: ]+(?:{_PART}[\"\u2033\u201d' ]*)?)?)?"
_DEGREES = re.compile(rf"([nsew+-]?) *{_PART}(?:[°ºd: ]+{_MINUTES})? *([nsew]?)")
_PLAIN_SIGNS = str.maketrans(
    {",": ".", "\u2212": "-"} | {chr(code + 0xFEE0): chr(code) for code in range(45, 58)}
)


def read_sites(path: Path, nearest: int | None = None, center: tuple[float, float] | None = None) -> Backhaul:
    """`center` is a latitude and a longitude; by default, the site nearest the median of all."""
    table, graph = Table(path, SITES), GraphBuilder(path)
    graph.notes, graph.skipped = table.notes, table.skipped
    names = _named_positions(table)
    positions = list(names)
    if nearest is not None:
        if nearest > len(positions):
            raise InputError(f"has {len(positions):,} sites, fewer than topology.nearest = {nearest}", path)
        graph.skipped["sites beyond the nearest"] = len(positions) - nearest
        positions = _nearest(positions, nearest, center)
    elif center is not None:
        raise InputError("topology.center needs topology.nearest, the number of sites to take", path)
    if len(positions) > limits.STATIONS:
        cause = f"{len(positions):,} sites are over the limit of {limits.STATIONS:,} stations"
        raise InputError(f"{cause}: take some with --set topology.nearest=50", path)
    with located(path):
        for number, position in enumerate(positions):
            graph.add_node(str(number), names[position], position)
    for source, target in _linked_pairs([_point(position) for position in positions]):
        graph.add_link(Link(str(source), str(target)))
    return graph.finish()


def _named_positions(table: Table) -> dict[Position, str]:
    names: dict[Position, str] = {}
    rows = 0
    for rows, row in enumerate(table, 1):
        if rows > limits.SITES:
            raise row.error(f"more than {limits.SITES:,} rows, which is the limit")
        if row.values["latitude"].lower() in UNKNOWN or row.values["longitude"].lower() in UNKNOWN:
            table.skipped["rows without coordinates"] += 1
            continue
        latitude = row.read("latitude", partial(_degrees, most=90, sides="ns"))
        position = row.read("longitude", partial(_degrees, most=180, sides="ew")), latitude
        if position in names:
            table.skipped["cells of one site merged"] += 1
        else:
            names[position] = row.values.get("name") or f"s{len(names) + 1}"
    if not names or table.skipped["rows without coordinates"] > rows / 2:
        raise InputError("most rows have no coordinates" if rows else "has no rows", table.path)
    return names


def _degrees(text: str, most: int, sides: str) -> float:
    """Decimal degrees, or degrees, minutes and seconds; with a sign or a compass letter."""
    match = _DEGREES.fullmatch(text[:60].translate(_PLAIN_SIGNS).lower())
    if match:
        before, *parts, after = match.groups("0")
        degrees, minutes, seconds = map(float, parts)
        value = degrees + minutes / 60 + seconds / 3600
        side = before + after
        if side in ("", "+", "-", *sides) and value <= most and minutes < 60 and seconds <= 60:
            return -value if side in ("-", sides[1]) else value
    raise InputError(f"{quoted(text)} is not in degrees from -{most} to {most}")


def _point(position: Position) -> Point:
    longitude, latitude = map(math.radians, position)
    return (
        math.cos(latitude) * math.cos(longitude),
        math.cos(latitude) * math.sin(longitude),
        math.sin(latitude),
    )


def _nearest(positions: list[Position], count: int, center: tuple[float, float] | None) -> list[Position]:
    points = [_point(position) for position in positions]
    if center is None:
        median = [statistics.median(point[axis] for point in points) for axis in range(3)]
        middle = min(points, key=partial(math.dist, median))
    else:
        middle = _point((center[1], center[0]))
    chosen = heapq.nsmallest(count, range(len(points)), key=lambda site: math.dist(points[site], middle))
    return [positions[site] for site in sorted(chosen)]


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


FORMAT = Format(
    "site coordinates",
    read_sites,
    signs={Evidence.HEADER: has_header(SITES)},
    layout=SITES,
    options=("nearest", "center"),
)
