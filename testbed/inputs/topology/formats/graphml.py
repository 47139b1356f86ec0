"""GraphML, as the Topology Zoo, networkx, Gephi and yEd write it."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from testbed.errors import InputError, located
from testbed.inputs import limits
from testbed.inputs.files.stream import first_block, read_blocks
from testbed.inputs.files.text import read_text
from testbed.inputs.registry import Evidence, Format, has_suffix, has_text
from testbed.inputs.topology.builder import GraphBuilder
from topologies.graph import Backhaul


def read_graphml(path: Path) -> Backhaul:
    graph = GraphBuilder(path)
    document = _Document(path, _decoded(path, graph.notes))
    for node in document.elements["node"]:
        with located(path, node.line):
            graph.add_described_node(node.required("id"), document.defaults["node"] | node.data)
    for edge in document.elements["edge"]:
        with located(path, edge.line):
            ends = edge.required("source"), edge.required("target")
            graph.add_link(graph.link(*ends, document.defaults["edge"] | edge.data), document.directed)
    graph.skipped["hyperedges dropped"] = len(document.elements["hyperedge"])
    return graph.finish()


def _decoded(path: Path, notes: list[str]) -> str:
    declared = re.match(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"'](?!(?i:utf))([\w-]+)", first_block(path))
    if declared:
        content = b"".join(read_blocks(path, limits.DOCUMENT_BYTES))
        # Editors save as UTF-8 and leave the declaration as it was.
        for encoding in ("utf-8", declared[1].decode()):
            with suppress(LookupError, UnicodeError):
                return content.decode(encoding)
    return read_text(path, notes)


@dataclass
class _Element:
    tag: str
    line: int
    attributes: dict[str, str]
    data: dict[str, str] = field(default_factory=dict)
    text: list[str] = field(default_factory=list)

    def required(self, name: str) -> str:
        if name not in self.attributes:
            raise InputError(f"<{self.tag}> has no {name}")
        return self.attributes[name].strip()


class _Document:
    def __init__(self, path: Path, text: str) -> None:
        self.elements: dict[str, list[_Element]] = {"node": [], "edge": [], "hyperedge": []}
        self.defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self.directed = False
        self._path = path
        self._names: dict[str, str] = {}  # of the keys, by id
        self._open: list[_Element] = []
        self._blank_lines = text.count("\n", 0, len(text) - len(text.lstrip()))
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        self._parser.EntityDeclHandler = self._refuse_entity
        self._parser.SkippedEntityHandler = self._refuse_entity
        try:
            self._parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            raise InputError(f"not valid XML: {expat.ErrorString(error.code)}", path, self._line()) from None

    def _line(self) -> int:
        return self._parser.CurrentLineNumber + self._blank_lines

    def _refuse_entity(self, *declaration: object) -> None:
        raise InputError("XML entities are not expanded: write their text in place", self._path, self._line())

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        element = _Element(name.rpartition(":")[2].lower(), self._line(), attributes)
        if not self._open and element.tag not in ("graphml", "graph"):
            raise InputError(f"is XML, but not GraphML: it starts with <{name[:40]}>", self._path)
        if len(self._open) > 100:
            raise InputError("elements are nested more than 100 deep", self._path, element.line)
        if element.tag in self.elements:
            self.elements[element.tag].append(element)
            if len(self.elements[element.tag]) > 4 * limits.LINKS:
                raise InputError(
                    f"over the limit of {limits.NODES:,} nodes or {limits.LINKS:,} links", self._path
                )
        elif element.tag == "key":
            key = attributes.get("id", "")
            self._names[key] = attributes.get("attr.name", key).strip().lower()
        elif element.tag == "graph":
            self.directed = attributes.get("edgedefault") == "directed"
        self._open.append(element)

    def _end(self, name: str) -> None:
        element = self._open.pop()
        text = "".join(element.text).strip()
        if not text or not self._open:
            return
        parent = self._open[-1]
        if element.tag == "data":
            key = element.attributes.get("key", "")
            parent.data[self._names.get(key, key.lower())] = text
        elif element.tag == "default" and parent.tag == "key":
            for kind, defaults in self.defaults.items():
                if parent.attributes.get("for", "all") in (kind, "all"):
                    defaults[self._names[parent.attributes.get("id", "")]] = text
        elif element.tag == "nodelabel":  # yEd keeps labels in its drawing
            node = next((outer for outer in reversed(self._open) if outer.tag == "node"), parent)
            node.data.setdefault("label", text)


FORMAT = Format(
    "GraphML",
    read_graphml,
    signs={
        Evidence.SIGNATURE: has_text(r"\A\s*<([?!]|(\w+:)?graph)"),
        Evidence.SUFFIX: has_suffix(".graphml"),
    },
    keys=("graphml",),
)
