"""Formats of other tools that are recognised only to say how to convert them."""

from __future__ import annotations

from pathlib import Path
from typing import NoReturn

from testbed.errors import InputError
from testbed.inputs.registry import Evidence, Format, Sample, has_text

_NETWORKX = "load it with networkx.read_{0}, and save it with networkx.write_graphml"
_LINKS_TABLE = "save its links as a table under the header source,target"
_XML = r"\A\s*(<[?!][^>]*>\s*){0,9}<"
# Each format's mark, its name, and the way out.
_KNOWN = (
    (
        r'^[ \t]*(strict\s+)?(di)?graph(\s+("[^"\n]*"|\w+))?\s*\{',
        "Graphviz's DOT",
        "convert it with `gv2gml`",
    ),
    (r"^\*vertices\s+\d", "Pajek's format", _NETWORKX.format("pajek")),
    (_XML + "gexf", "GEXF", _NETWORKX.format("gexf")),
    (_XML + "(kml|gpx|osm)", "KML, GPX or OpenStreetMap XML", "convert its points with `ogr2ogr -f GeoJSON`"),
    (_XML + "network[^>]*sndlib", "SNDlib's XML", "take its native text file, or set topology.name"),
    (r"\A\s*\[\s*\{", "one JSON list", "for a log, put each record on its own line with `jq -c '.[]'`"),
    (r"\A%%MatrixMarket", "Matrix Market", _LINKS_TABLE),
    (r"^router[ \t]*$(?s:.*)^link[ \t]*$", "ndnSIM's annotated topology", _LINKS_TABLE),
    (r"^[ \t]*network\s+\w+\s*\{", "OMNeT++'s NED", _LINKS_TABLE),
    (r"^set\s+\w+\s+\[new Simulator\]", "an ns-2 script", _LINKS_TABLE),
)


def refuse(path: Path) -> NoReturn:
    sample = Sample(path, "topology")
    causes = (
        f"is {name}, which is not read: {way_out}" for mark, name, way_out in _KNOWN if has_text(mark)(sample)
    )
    raise InputError(next(causes, "is of no known format"), path)


FORMAT = Format(
    "another tool's",
    refuse,
    # It shows more than GraphML, which takes any XML.
    signs={Evidence.SIGNATURE: lambda sample: 2 * any(has_text(mark)(sample) for mark, _, _ in _KNOWN)},
)
