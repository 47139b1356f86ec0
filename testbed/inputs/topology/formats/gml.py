"""Reads GML. networkx cannot: it refuses the Topology Zoo's repeated labels and parallel links."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from testbed.errors import InputError, located, quoted
from testbed.inputs.files.text import read_text
from testbed.inputs.registry import Evidence, Format, has_suffix, has_text
from testbed.inputs.topology.builder import GraphBuilder
from topologies.graph import Backhaul

_TOKEN = re.compile(r'#[^\n]*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_CHARACTER = re.compile(r"&#?\w{1,10};")


@dataclass
class _Block:
    key: str
    line: int
    values: dict[str, str] = field(default_factory=dict)

    def required(self, key: str) -> str:
        if key not in self.values:
            raise InputError(f"this {self.key} has no {key}")
        return self.values[key]


def read_gml(path: Path) -> Backhaul:
    graph = GraphBuilder(path)
    edges, directed = [], False
    for block in _blocks(read_text(path, graph.notes), path):
        if block.key == "node":
            with located(path, block.line):
                graph.add_described_node(block.required("id"), block.values)
        elif block.key == "edge":
            edges.append(block)
        elif block.key == "graph":
            directed = block.values.get("directed") == "1"
    for edge in edges:
        with located(path, edge.line):
            graph.add_link(
                graph.link(edge.required("source"), edge.required("target"), edge.values), directed
            )
    return graph.finish()


def _blocks(text: str, path: Path) -> Iterator[_Block]:
    """Yields the `graph` block and the blocks directly in it, each when its closing bracket is read."""
    start = re.search(r"(?i)\bgraph\s*\[", text)
    if start is None:
        raise InputError("is not GML: it has no `graph [`", path)
    blocks, key, line, counted = [_Block("", 0)], None, 1, 0
    for match in _TOKEN.finditer(text, start.start()):
        token = match[0]
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        if token.startswith("#") and key is None:
            continue
        if key is None and token == "]" and len(blocks) > 1:
            block = blocks.pop()
            if len(blocks) <= 2:
                yield block
        elif key is None and re.fullmatch(r"[^\W\d][\w.:/()-]*", token):
            key = token.lower()
        elif key is None or token == "]" or token.count('"') == 1 or len(blocks) > 100:
            raise InputError(f"not valid GML at {quoted(token)}: is a quote or a value missing?", path, line)
        elif token == "[":
            blocks.append(_Block(key, line))
            key = None
        else:
            blocks[-1].values[key] = _CHARACTER.sub(lambda name: html.unescape(name[0]), token.strip('"'))
            key = None
    if len(blocks) > 1:
        raise InputError(
            f"this {blocks[-1].key} is never closed: is the file cut short?", path, blocks[-1].line
        )


FORMAT = Format(
    "GML",
    read_gml,
    signs={
        Evidence.KEYWORD: has_text(r'^[ \t]*(creator\s+"[^"]*"\s*)?graph\s*\['),
        Evidence.SUFFIX: has_suffix(".gml"),
    },
    keys=("gml",),
)
