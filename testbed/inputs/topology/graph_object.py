"""Reads a networkx graph, without importing networkx. It is copied as node-link data, and read as such."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from testbed.errors import InputError, located, quoted
from testbed.inputs.python_values import as_text, is_missing, plain_value
from testbed.inputs.topology.builder import LINK_ATTRIBUTES, GraphBuilder, label_of, position_of
from testbed.inputs.topology.formats.nodelink import from_node_link
from topologies.graph import Backhaul


@dataclass(frozen=True, eq=False)
class GraphCopy:
    """Plain data only, so that it can be pickled to a process that lacks the user's classes."""

    place: str  # what messages call the graph
    document: dict[str, Any]  # node-link data, ready for JSON
    backhaul: Backhaul
    labels: dict[str, str]  # the backhaul's label for each of the graph's own nodes, as text


def copy_graph(graph: Any, place: str) -> GraphCopy:
    if not all(callable(getattr(graph, name, None)) for name in ("nodes", "edges", "is_directed")):
        raise InputError(
            f"expected the path of a file or a networkx graph, not a {type(graph).__name__}", place
        )
    # Nodes are numbered, because two different objects may look the same as text.
    numbers: dict[Any, int] = {}
    nodes: list[dict[str, Any]] = []
    for node, attributes in graph.nodes(data=True):
        numbers[node] = len(nodes)
        nodes.append({"id": numbers[node], **_node_fields(node, attributes)})
    links = []
    checker = GraphBuilder(place)
    for source, target, attributes in graph.edges(data=True):
        fields = _plain_fields(attributes, LINK_ATTRIBUTES)
        # The node-link reader would name a bad link by its number, which the user never sees.
        if fields:
            with located(place, what=f"the link from {quoted(source)} to {quoted(target)}"):
                checker.link("", "", fields, ".")
        links.append({"source": numbers[source], "target": numbers[target], **fields})
    document = {"directed": bool(graph.is_directed()), "multigraph": True, "nodes": nodes, "links": links}
    builder = GraphBuilder(place)
    backhaul = from_node_link(document, builder)
    kept = builder.final_labels
    labels = {as_text(node): kept[str(number)] for node, number in numbers.items() if str(number) in kept}
    return GraphCopy(place, document, backhaul, labels)


def _node_fields(node: Any, attributes: Mapping[Any, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "label": label_of(_plain_fields(attributes, ("label", "name"))) or as_text(node)
    }
    named = {str(name).strip().lower(): value for name, value in attributes.items()}
    with suppress(TypeError):  # A position may be a numpy array, which has no truth value.
        named["pos"] = list(named.get("pos"))  # type: ignore[arg-type]
    if position := position_of(named):
        fields["pos"] = list(position)
    return fields


def _plain_fields(attributes: Mapping[Any, Any], wanted: Collection[str]) -> dict[str, Any]:
    fields = {}
    for written, given in attributes.items():
        name = str(written).strip().lower()
        if name in wanted and not is_missing(value := plain_value(given)):
            fields[name] = value if type(value) in (int, float) else str(value)
    return fields
