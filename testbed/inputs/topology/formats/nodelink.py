"""Node-link JSON, as networkx, D3 and topohub write it."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from testbed.errors import InputError, located, quoted
from testbed.inputs.registry import Evidence, Format, has_suffix, has_text
from testbed.inputs.topology.builder import GraphBuilder
from testbed.inputs.topology.json_document import fields_of, read_json
from topologies.graph import Backhaul


def read_node_link(path: Path) -> Backhaul:
    graph = GraphBuilder(path)
    return from_node_link(read_json(path, graph.notes), graph)


def from_node_link(document: Any, graph: GraphBuilder) -> Backhaul:
    top = fields_of(document)
    nodes, links = top.get("nodes"), top.get("links") or top.get("edges", top.get("links"))
    if not isinstance(nodes, list) or not isinstance(links, list):
        raise InputError('is JSON, but has no lists "nodes" and "links" (or "edges")', graph.source)
    described = [fields_of(node) if isinstance(node, dict) else {"id": node} for node in nodes]
    ids = []
    for number, node in enumerate(described):
        with located(graph.source, what=f"node {number + 1}"):
            ids.append(_id(node.get("id", number)))
            graph.add_described_node(ids[-1], node)
    # Older files point at a node by its place in the list, and some by its name.
    places = {} if any(node.isdecimal() for node in ids) else {str(n): node for n, node in enumerate(ids)}
    aliases = {label: node for node, label in graph.labels.items()} | places | {node: node for node in ids}
    for number, link in enumerate(links):
        with located(graph.source, what=f"link {number + 1}"):
            fields = fields_of(link)
            ends = link[:2] if isinstance(link, list) else [fields.get("source"), fields.get("target")]
            if len(ends) < 2 or None in ends:
                raise InputError('it needs a "source" and a "target"')
            source, target = (aliases.get(_id(end), _id(end)) for end in ends)
            graph.add_link(graph.link(source, target, fields, "."), top.get("directed") is True)
    return graph.finish()


def _id(value: Any) -> str:
    if isinstance(value, dict):  # D3 puts the node itself in its links
        value = value.get("id", value.get("index"))
    if value is None:
        raise InputError(f"{quoted(value)} is not a node's id")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


FORMAT = Format(
    "node-link JSON",
    read_node_link,
    signs={
        Evidence.SIGNATURE: has_text(r'\A\s*(\{\s*["}]|\[\s*[\[{])'),
        Evidence.SUFFIX: has_suffix(".json"),
    },
    keys=("json", "node-link"),
)
