"""A table of base stations' latitudes and longitudes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from testbed.errors import InputError, quoted
from testbed.inputs.files.header import Layout, find_header, plain_name
from testbed.inputs.files.table import Table
from testbed.inputs.registry import Evidence, Format, Sample, has_header
from testbed.inputs.topology.builder import UNKNOWN, GraphBuilder
from testbed.inputs.topology.site_graph import Site, join_sites
from topologies.graph import Backhaul

BARE_AXIS = re.compile("(point_|coord_)?y(_?coord)?")  # a name that leaves open whether it holds degrees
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
    table, graph = Table(path, SITES), GraphBuilder(path)
    axes = {
        "longitude": partial(_degrees, most=180, sides="ew"),
        "latitude": partial(_degrees, most=90, sides="ns"),
    }
    return join_sites(graph, table_sites(table, graph, axes), nearest, center)


def table_sites(
    table: Table, graph: GraphBuilder, axes: Mapping[str, Callable[[str], float]]
) -> Iterator[Site]:
    """`axes` has the parsers of the eastward and the northward coordinate, by role."""
    graph.notes, graph.skipped = table.notes, table.skipped
    for row in table:
        if any(row.values[role].lower() in UNKNOWN for role in axes):
            yield None, ""
        else:
            north, east = (row.read(*axis) for axis in reversed(list(axes.items())))
            yield (east, north), row.values.get("name", "")


def _doubt(sample: Sample) -> str:
    header = find_header(sample.lines, SITES)
    is_bare = header is not None and BARE_AXIS.fullmatch(plain_name(header.name_of("latitude")))
    return (
        'x and y are read as degrees: settle it with topology.format = "sites" or "plane"' if is_bare else ""
    )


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


FORMAT = Format(
    "site coordinates",
    read_sites,
    signs={Evidence.HEADER: has_header(SITES)},
    keys=("sites", "coordinates", "degrees"),
    doubt=_doubt,
    layout=SITES,
    options=("nearest", "center"),
)
