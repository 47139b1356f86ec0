"""A table of links: source,target[,hops,bandwidth,delay,loss]."""

from __future__ import annotations

from pathlib import Path

from topologies.builder import GraphBuilder
from topologies.files.errors import located, quoted
from topologies.files.header import Layout
from topologies.files.labels import clean_label
from topologies.files.table import Table
from topologies.graph import Backhaul

_END = "(_?(node|id|name|site|station))?"
LINKS = Layout(
    example="source,target,hops,bandwidth,delay",
    names={
        "source": f"source{_END} src{_END} from{_END} (node|site|station|end)_?[1a] u a",
        "target": f"target{_END} (dst|dest|destination){_END} to{_END} (node|site|station|end)_?[2b] v b",
        "hops": "hops? (hop_?count|n_?hops|num_hops)",
        "bandwidth": "band_?width bw (link_)?speed capacity",
        "delay": "delay latency",
        "loss": "(packet_)?loss",
    },
    required=("source", "target"),
    numeric=("hops", "bandwidth", "delay", "loss"),
)


def read_links(path: Path) -> Backhaul:
    table, graph = Table(path, LINKS), GraphBuilder(path)
    table.note_unused_columns()
    graph.notes, graph.skipped = table.notes, table.skipped
    spellings: dict[str, str] = {}
    for row in table:
        with located(path, row.line):
            source, target = clean_label(row.text("source")), clean_label(row.text("target"))
            for node in (source, target):
                if node not in graph.labels:
                    graph.add_node(node)
                    other = spellings.setdefault(node.casefold(), node)
                    if other != node and len(graph.notes) < 10:
                        graph.note(
                            f"{quoted(other)} and {quoted(node)} (line {row.line}) are taken as two nodes"
                        )
            graph.add_link(
                graph.link(source, target, row.values, table.mark, table.header.units), directed=True
            )
    return graph.finish()
