"""The points of a GeoJSON file, as sites."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from testbed.errors import InputError, located, quoted
from testbed.inputs.files.header import named_header
from testbed.inputs.python_values import as_text
from testbed.inputs.registry import Evidence, Format, Sample, has_text
from testbed.inputs.topology.builder import GraphBuilder, Position
from testbed.inputs.topology.formats.sites import SITES
from testbed.inputs.topology.json_document import fields_of, read_json
from testbed.inputs.topology.site_graph import join_sites
from topologies.graph import Backhaul


def read_geojson(
    path: Path, nearest: int | None = None, center: tuple[float, float] | None = None
) -> Backhaul:
    graph = GraphBuilder(path)
    document = fields_of(read_json(path, graph.notes))
    features = document.get("features", [document])
    sites = []
    for number, feature in enumerate(map(fields_of, features if isinstance(features, list) else []), 1):
        with located(path, what=f"feature {number}"):
            positions = list(_positions(fields_of(feature.get("geometry", feature))))
        sites += [(position, _name(feature)) for position in positions]
        graph.skipped["features that are no points"] += not positions
    if not sites:
        raise InputError("is GeoJSON, but has no points", path)
    if graph.skipped["features that are no points"]:
        graph.note("only its points are read: the links follow from their distances, and not from its lines")
    on_plane = any(abs(x) > 180 or abs(y) > 90 for (x, y), _ in sites)
    if on_plane:
        graph.note("its coordinates are no longitudes and latitudes, so they are read as points on a plane")
    return join_sites(graph, sites, nearest, center, on_plane)


def _positions(geometry: dict[str, Any]) -> Iterator[Position]:
    kind, coordinates = geometry.get("type"), geometry.get("coordinates")
    if kind in ("Point", "MultiPoint") and coordinates:
        for point in coordinates if kind == "MultiPoint" and isinstance(coordinates, list) else [coordinates]:
            try:
                x, y = map(float, point[:2] if isinstance(point, list) else ())
            except (TypeError, ValueError, OverflowError):
                x = y = math.nan
            if not math.hypot(x, y) < 1e100:
                raise InputError(f"{quoted(point)} is not a longitude and a latitude")
            yield x, y


def _name(feature: dict[str, Any]) -> str:
    properties = {
        key: value for key, value in fields_of(feature.get("properties")).items() if value is not None
    }
    column = named_header(list(properties), SITES, {}).columns.get("name")
    return as_text(feature.get("id") if column is None else list(properties.values())[column])


def _is_geojson(sample: Sample) -> float:
    """It shows more than node-link JSON, which starts in the same way."""
    return 2 * (has_text(r"\A\s*\{")(sample) and has_text(r'"type"\s*:\s*"Feature(Collection)?"')(sample))


FORMAT = Format(
    "GeoJSON points",
    read_geojson,
    signs={Evidence.SIGNATURE: _is_geojson},
    keys=("geojson",),
    options=("nearest", "center"),
)
