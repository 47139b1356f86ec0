"""Rocketfuel's router maps (.cch) and its backbone latencies and weights (.intra)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from testbed.errors import InputError, located, quoted
from testbed.inputs.files.text import read_text
from testbed.inputs.topology.builder import GraphBuilder
from testbed.inputs.units import parse_number
from topologies.graph import Backhaul, Link

# uid @place [+] [bb] (neighbours) [&outside] -> <uid> ... {-outside uid} ... =name rN
ROUTER = re.compile(r"\s*(\d+)\s+@(\S*)\s[^>]*->(.*)")


def read_cch(path: Path) -> Backhaul:
    """Labels are a place and a uid, as in the .intra files of the same network."""
    graph = GraphBuilder(path)
    links = []
    for number, line in _lines(path, graph):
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


def read_intra(path: Path) -> Backhaul:
    """Only the file's name tells latencies from routing weights."""
    graph = GraphBuilder(path)
    has_latencies = "latenc" in path.name.lower()
    if not has_latencies:
        graph.note("the third column is not used: it is a delay only in a file named *latencies*")
    for number, line in _lines(path, graph):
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


def _lines(path: Path, graph: GraphBuilder) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_text(path, graph.notes).split("\n"), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            yield number, line.strip()
