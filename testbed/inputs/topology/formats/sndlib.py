"""SNDlib's native text format. Its links are read, and its capacities, costs and demands are not."""

from __future__ import annotations

import re
from pathlib import Path

from testbed.errors import InputError, located, quoted
from testbed.inputs.files.text import content_lines
from testbed.inputs.registry import Evidence, Format, has_text
from testbed.inputs.topology.builder import GraphBuilder, position_of
from topologies.graph import Backhaul, Link

# A node is `name ( longitude latitude )`, and a link `name ( source target ) ...`.
_ENTRY = re.compile(r"([^\s(]+)\s*(?:\(\s*(\S+)\s+([^\s)]+)\s*\).*)?")


def read_sndlib(path: Path) -> Backhaul:
    graph, section = GraphBuilder(path), ""
    graph.note("only its nodes and links are read, and not its capacities, costs or demands")
    for number, line in content_lines(path, graph.notes):
        with located(path, number):
            if line == ")" or re.fullmatch(r"\w+\s*\(", line):
                section = line[:-1].strip().upper()
            elif section in ("NODES", "LINKS"):
                entry = _ENTRY.fullmatch(line)
                if entry is None or (section == "LINKS" and not entry[2]):
                    raise InputError(f"expected a name and two values in brackets, not {quoted(line)}")
                if section == "NODES":
                    graph.add_node(entry[1], position=position_of({"pos": (entry[2], entry[3])}))
                else:
                    graph.add_link(Link(entry[2], entry[3]))
    return graph.finish()


FORMAT = Format(
    "SNDlib",
    read_sndlib,
    signs={Evidence.SIGNATURE: has_text(r"\A\s*\?SNDlib native format")},
    keys=("sndlib",),
)
