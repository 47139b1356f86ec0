"""Rocketfuel's backbone links (.intra): two routers on each line, and then a latency or a weight."""

from __future__ import annotations

from pathlib import Path

from testbed.errors import InputError, located, quoted
from testbed.inputs.files.text import content_lines
from testbed.inputs.registry import Evidence, Format, has_suffix, has_text
from testbed.inputs.topology.builder import GraphBuilder
from testbed.inputs.units import parse_number
from topologies.graph import Backhaul


def read_intra(path: Path) -> Backhaul:
    """Only the file's name tells latencies from routing weights."""
    graph = GraphBuilder(path)
    has_latencies = "latenc" in path.name.lower()
    if not has_latencies:
        graph.note("the third column is not used: it is a delay only in a file named *latencies*")
    for number, line in content_lines(path, graph.notes):
        with located(path, number):
            if len(line.split()) != 3:
                raise InputError(f"expected two routers and a number, not {quoted(line)}")
            source, target, value = line.split()
            parse_number(value)
            for node in (source, target):
                if node not in graph.labels:
                    graph.add_node(node)
            link = graph.link(
                source, target, {"delay": value} if has_latencies else {}, None, {"delay": "ms"}
            )
            graph.add_link(link, directed=True)
    return graph.finish()


FORMAT = Format(
    "Rocketfuel .intra",
    read_intra,
    signs={
        Evidence.SUFFIX: has_suffix(".intra"),
        # The first line is like `Perth,+Australia4 Sydney,+Australia7 17`.
        Evidence.LINES: has_text(r"\A\s*(\S{1,99},\+\S{1,99}\d[ \t]+){2}[\d.]+\s"),
    },
    keys=("intra",),
)
