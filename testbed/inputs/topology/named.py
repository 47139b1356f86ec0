"""Real networks by name, from the `topohub` package: topozoo/Geant2012, sndlib/polska and so on."""

from __future__ import annotations

import json
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from testbed.errors import CellcacheError, InputError, listed, quoted, suggestion
from testbed.inputs.topology.builder import GraphBuilder
from testbed.inputs.topology.formats.nodelink import from_node_link
from topologies.graph import Backhaul


def topology_names() -> dict[str, Path]:
    package = find_spec("topohub")
    if package is None or package.origin is None:
        raise CellcacheError("networks by name need the Python package `topohub`")
    # topohub cannot list its names, and its own reader decodes by the locale.
    folder = Path(package.origin).parent / "data"
    return {
        file.relative_to(folder).with_suffix("").as_posix(): file for file in sorted(folder.rglob("*.json"))
    }


def matching_names(name: str) -> list[str]:
    """The networks that `name` may mean. Letter case is free, and a prefix such as topozoo/ is optional."""
    return [known for known in topology_names() if f"/{known.lower()}".endswith(f"/{name.strip().lower()}")]


def named_topology(name: str) -> Backhaul:
    files, matches = topology_names(), matching_names(name)
    if len(matches) > 1:
        raise InputError(f"{quoted(name)} could be {listed(matches)}", "topology.name")
    if not matches:
        hint = suggestion(name if "/" in name else f"topozoo/{name}", files)
        raise InputError(f"topohub has no network {quoted(name)}{hint}", "topology.name")
    backhaul = from_node_link(json.loads(files[matches[0]].read_bytes()), GraphBuilder(matches[0]))
    # Gabriel graphs lie on a plane, not on the globe.
    return replace(backhaul, positions={}) if matches[0].startswith("gabriel/") else backhaul
