"""Mini-NDN's .conf: `[nodes]` and `[switches]` with `name: ...`, then `[links]` with `a:b delay=10ms`."""

from __future__ import annotations

import re
from pathlib import Path

from testbed.errors import InputError, located, quoted
from testbed.inputs.files.text import read_text
from testbed.inputs.labels import Labels
from testbed.inputs.registry import Evidence, Format, has_suffix, has_text
from testbed.inputs.topology.builder import GraphBuilder
from topologies.graph import Backhaul

_STATION_SECTIONS = ("nodes", "hosts", "stations")
_SWITCH_SECTIONS = ("switches", "routers", "accesspoints")
_LINK = re.compile(r"([^\s:]+)\s*:\s*([^\s:=]+)((?:\s.*)?)")
_OPTION = re.compile(r"\b(\w+)\s*=\s*([^\s=]+(?: +[^\s=]+(?!\S|\s*=))?)")  # `10ms` or `10 ms`


def read_minindn(path: Path) -> Backhaul:
    graph = GraphBuilder(path)
    section, stations, links = "", set(), []
    for number, text in enumerate(read_text(path, graph.notes).split("\n"), 1):
        line = re.split(r"(?:^|\s)[#;]", text)[0].strip()
        if line.startswith("[") and line.endswith("]"):
            section = line[1:-1].strip().lower()
        elif line and section == "links":
            links.append((number, line))
        elif line and section in _STATION_SECTIONS + _SWITCH_SECTIONS:
            name = re.split(r"[:=\s]", line)[0]
            with located(path, number):
                graph.add_described_node(name, _options(line) | {"name": name})
            if section in _STATION_SECTIONS:
                stations.add(name)
        elif line:
            graph.skipped["lines of other sections"] += 1
    nodes = Labels(list(graph.labels), "node")
    for number, line in links:
        with located(path, number):
            link = _LINK.fullmatch(line)
            if link is None:
                raise InputError(f"expected a link such as `a:b delay=10ms`, not {quoted(line)}")
            ends = nodes.label(link[1]), nodes.label(link[2])
            graph.add_link(graph.link(*ends, _options(link[3]), None, {"bandwidth": "Mbit/s", "loss": "%"}))
    return graph.finish(stations)


def _options(text: str) -> dict[str, str]:
    return {name.lower(): value for name, value in _OPTION.findall(text)}


FORMAT = Format(
    "Mini-NDN",
    read_minindn,
    signs={
        Evidence.KEYWORD: has_text(r"^[ \t]*\[ *(nodes|hosts|switches|stations|links) *\]"),
        Evidence.SUFFIX: has_suffix(".conf"),
    },
    keys=("mini-ndn",),
)
