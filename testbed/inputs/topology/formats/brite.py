"""The output of the BRITE topology generator."""

from __future__ import annotations

from pathlib import Path

from testbed.errors import InputError, located, quoted
from testbed.inputs.files.text import content_lines
from testbed.inputs.registry import Evidence, Format, has_text
from testbed.inputs.topology.builder import GraphBuilder
from topologies.graph import Backhaul


def read_brite(path: Path) -> Backhaul:
    """A node is `id x y ...`, and an edge `id from to length delay bandwidth ...`."""
    graph, section = GraphBuilder(path), ""
    for number, line in content_lines(path, graph.notes):
        with located(path, number):
            words = line.split()
            if not line[0].isdecimal():
                section = line.partition(":")[0].strip().lower()
            elif section == "nodes":
                graph.add_node(words[0])
            elif section == "edges":
                if len(words) < 6:
                    raise InputError(f"expected `id from to length delay bandwidth`, not {quoted(line)}")
                # A link between autonomous systems has the delay -1.
                given = {
                    name: word
                    for name, word in (("delay", words[4]), ("bandwidth", words[5]))
                    if word[0] != "-"
                }
                graph.add_link(
                    graph.link(words[1], words[2], given, ".", {"delay": "ms", "bandwidth": "Mbit/s"})
                )
    return graph.finish()


FORMAT = Format(
    "BRITE",
    read_brite,
    signs={Evidence.SIGNATURE: has_text(r"\A\s*Topology: *\( *\d+ Nodes")},
    keys=("brite",),
)
