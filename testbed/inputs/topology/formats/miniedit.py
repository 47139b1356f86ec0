"""The files that MiniEdit, Mininet's editor, saves (.mn)."""

from __future__ import annotations

from pathlib import Path

from testbed.errors import InputError
from testbed.inputs.registry import Evidence, Format, Sample, has_text
from testbed.inputs.topology.builder import GraphBuilder
from testbed.inputs.topology.json_document import fields_of, read_json
from testbed.inputs.topology.mininet_graph import from_mininet
from topologies.graph import Backhaul


def read_miniedit(path: Path) -> Backhaul:
    graph = GraphBuilder(path)
    document = fields_of(read_json(path, graph.notes))

    def entries(kind: str) -> list[dict]:
        listed = document.get(kind, [])
        if not isinstance(listed, list):
            raise InputError(f'its "{kind}" are not a list', path)
        return list(map(fields_of, listed))

    def names(kind: str) -> list[str]:
        """Early versions gave a node only its number."""
        return [
            str(fields_of(node.get("opts")).get("hostname") or f"{kind[0]}{node.get('number')}")
            for node in entries(kind)
        ]

    links = []
    for number, link in enumerate(entries("links"), 1):
        if "src" not in link or "dest" not in link:
            raise InputError(f'link {number}: it needs a "src" and a "dest"', path)
        links.append((str(link["src"]), str(link["dest"]), fields_of(link.get("opts"))))
    switches = names("switches")
    return from_mininet(graph, switches + names("hosts"), set(switches), links)


def _is_miniedit(sample: Sample) -> int:
    """It shows more than node-link JSON, which starts in the same way."""
    signs = (r"\A\s*\{", r'"(application|controllers|hosts|switches)"\s*:', r'"(opts|ipBase)"\s*:')
    return 2 * all(has_text(sign)(sample) for sign in signs)


FORMAT = Format("MiniEdit", read_miniedit, signs={Evidence.SIGNATURE: _is_miniedit}, keys=("miniedit", "mn"))
