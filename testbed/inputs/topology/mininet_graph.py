"""A backhaul from a Mininet network's switches and hosts."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from testbed.errors import located
from testbed.inputs.topology.builder import GraphBuilder
from topologies.graph import Backhaul

_UNITS = {"bandwidth": "Mbit/s", "delay": "us", "loss": "%"}  # as in Mininet and tc


def from_mininet(
    graph: GraphBuilder,
    nodes: Sequence[str],
    switches: Collection[str],
    links: Sequence[tuple[str, str, Mapping[str, Any]]],
) -> Backhaul:
    """Switches become nodes, and those that have hosts are the stations.

    With only one switch, its hosts are the stations instead.
    """
    degrees = Counter(node for link in links for node in link[:2])
    # Hosts with several links route, so they are part of the backhaul.
    hosts = {node for node in nodes if node not in switches and degrees[node] <= 1}
    keep_hosts = len(nodes) - len(hosts) <= 1 or not switches
    stations = set()
    with located(graph.source):
        for node in nodes:
            if keep_hosts or node not in hosts:
                graph.add_node(node)
        for source, target, options in links:
            if keep_hosts or not hosts & {source, target}:
                graph.add_link(graph.link(source, target, options, ".", _UNITS))
            else:
                stations |= {source, target}
    if keep_hosts:
        return graph.finish(hosts if switches else ())
    graph.skipped["hosts merged into their switches"] = len(hosts)
    return graph.finish(stations)
