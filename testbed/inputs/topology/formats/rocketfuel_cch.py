"""Rocketfuel's maps of routers (.cch)."""

from __future__ import annotations

import re
from pathlib import Path

from testbed.errors import InputError, located, quoted
from testbed.inputs.files.text import content_lines
from testbed.inputs.registry import Evidence, Format, Sample, has_suffix
from testbed.inputs.topology.builder import GraphBuilder
from topologies.graph import Backhaul, Link

# uid @place [+] [bb] (neighbours) [&outside] -> <uid> ... {-outside uid} ... =name rN
ROUTER = re.compile(r"\s*(\d+)\s+@(\S*)\s[^>]*->(.*)")


def read_cch(path: Path) -> Backhaul:
    """Labels are a place and a uid, as in the .intra files of the same network."""
    graph = GraphBuilder(path)
    links = []
    for number, line in content_lines(path, graph.notes):
        with located(path, number):
            if re.match(r"-\d+\s", line):
                graph.skipped["routers of other networks"] += 1
                continue
            router = ROUTER.fullmatch(line)
            if router is None:
                raise InputError(
                    f"expected a router such as `1 @Perth (1) -> <2> =name r0`, not {quoted(line)}"
                )
            graph.add_node(router[1], router[2].strip("?") + router[1])
            links += [Link(router[1], other) for other in re.findall(r"<(\d+)>", router[3])]
    with located(path):
        for link in links:
            if link.target in graph.labels:
                graph.add_link(link, directed=True)
            else:
                graph.skipped["links to unlisted routers"] += 1
    return graph.finish()


def _has_routers(sample: Sample) -> bool:
    return any(ROUTER.match(line[:1000]) for line in sample.lines)


FORMAT = Format(
    "Rocketfuel .cch",
    read_cch,
    signs={Evidence.LINES: _has_routers, Evidence.SUFFIX: has_suffix(".cch")},
    keys=("cch",),
)
