"""Reads a backhaul from any supported file. The content tells the format; the name only breaks ties."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path

from testbed.errors import InputError, located
from testbed.inputs.files.header import find_header, missing_header
from testbed.inputs.files.stream import content_suffix
from testbed.inputs.files.text import first_lines
from testbed.inputs.topology.formats.gml import read_gml
from testbed.inputs.topology.formats.graphml import read_graphml
from testbed.inputs.topology.formats.links import LINKS, read_links
from testbed.inputs.topology.formats.minindn import read_minindn
from testbed.inputs.topology.formats.nodelink import read_node_link
from testbed.inputs.topology.formats.rocketfuel import ROUTER, read_cch, read_intra
from testbed.inputs.topology.formats.sites import SITES, read_sites
from testbed.inputs.topology.formats.topo_class import NAMED_CLASS, read_topo_class
from topologies.graph import Backhaul

SITE_TABLE = "site coordinates"
READERS: dict[str, Callable[[Path], Backhaul]] = {
    "GraphML": read_graphml,
    "GML": read_gml,
    "node-link JSON": read_node_link,
    "Mini-NDN": read_minindn,
    "Rocketfuel .cch": read_cch,
    "Rocketfuel .intra": read_intra,
    "links table": read_links,
    SITE_TABLE: read_sites,
    "Mininet Topo": read_topo_class,
}
_SIGNS = {
    "GraphML": r"\A\s*<([?!]|(\w+:)?graph)",
    "node-link JSON": r'\A\s*(\{\s*["}]|\[\s*[\[{])',
    "GML": r'^[ \t]*(creator\s+"[^"]*"\s*)?graph\s*\[',
    "Mini-NDN": r"^[ \t]*\[ *(nodes|hosts|switches|stations|links) *\]",
}
_SUFFIXES = {
    ".graphml": "GraphML",
    ".gml": "GML",
    ".json": "node-link JSON",
    ".conf": "Mini-NDN",
    ".cch": "Rocketfuel .cch",
    ".intra": "Rocketfuel .intra",
}


def topology_format(path: Path) -> str | None:
    if NAMED_CLASS.fullmatch(str(path)):
        return "Mininet Topo"
    lines = first_lines(path)
    head = "\n".join(lines)
    for name, sign in _SIGNS.items():
        if re.search(sign, head, re.I | re.M):
            return name
    if any(ROUTER.match(line[:1000]) for line in lines):
        return "Rocketfuel .cch"
    if content_suffix(path) in _SUFFIXES:
        return _SUFFIXES[content_suffix(path)]
    if find_header(lines, LINKS):
        return "links table"
    if find_header(lines, SITES):
        return SITE_TABLE
    is_intra = re.match(r"\s*(\S{1,99},\+\S{1,99}\d[ \t]+){2}[\d.]+\s", head)
    return "Rocketfuel .intra" if is_intra else None


def read_topology(
    path: Path | str, nearest: int | None = None, center: tuple[float, float] | None = None
) -> Backhaul:
    """`nearest` and `center` (latitude, longitude) choose among the rows of a table of coordinates."""
    path = Path(path)
    name = topology_format(path)
    if name is None:
        with located(path):
            raise missing_header(first_lines(path), [LINKS, SITES])
    if name == SITE_TABLE:
        return read_sites(path, nearest, center)
    if nearest is not None or center is not None:
        raise InputError(f"topology.nearest and topology.center are for {SITE_TABLE}, not for {name}", path)
    return READERS[name](path)
