"""A user's Mininet `Topo`, named as `file.py:Class,argument,key=value`. This runs their file."""

from __future__ import annotations

import re
import runpy
import sys
import traceback
from collections import Counter
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

from testbed.errors import InputError, listed, located, quoted
from testbed.inputs.files.stream import first_block
from testbed.inputs.registry import Evidence, Format
from testbed.inputs.topology.builder import GraphBuilder
from topologies.graph import Backhaul

NAMED_CLASS = re.compile(r"(.*?\.py)(?::(.*))?", re.S)


def read_topo_class(path: Path) -> Backhaul:
    """Switches become nodes, and those that have hosts are the stations.

    With only one switch, its hosts are the stations instead.
    """
    match = NAMED_CLASS.fullmatch(str(path))
    if match is None or not match[2]:
        raise InputError(f"name the Topo class to run, as in {path.name.rstrip(':')}:MyTopo,4,fanout=2", path)
    topo = _construct(Path(match[1]), match[2])
    links = topo.links(withInfo=True)
    degrees = Counter(node for link in links for node in link[:2])
    switches = {node for node in topo.nodes() if topo.isSwitch(node)}
    # Hosts with several links route, so they are part of the backhaul.
    hosts = {node for node in topo.nodes() if node not in switches and degrees[node] <= 1}
    keep_hosts = len(topo.nodes()) - len(hosts) <= 1 or not switches

    graph, stations = GraphBuilder(path), set()
    with located(path):
        for node in topo.nodes():
            if keep_hosts or node not in hosts:
                graph.add_node(str(node))
        for source, target, options in links:
            if keep_hosts or not hosts & {source, target}:
                units = {"bandwidth": "Mbit/s", "delay": "us", "loss": "%"}  # as in Mininet and tc
                graph.add_link(graph.link(str(source), str(target), options, ".", units))
            else:
                stations |= {str(source), str(target)}
    if keep_hosts:
        return graph.finish(set(map(str, hosts)) if switches else ())
    graph.skipped["hosts merged into their switches"] = len(hosts)
    return graph.finish(stations)


def _construct(file: Path, call: str) -> Any:
    first_block(file)  # This gives the usual message if the file is missing.
    name, *words = (word.strip() for word in call.split(","))
    arguments = [_number_or_text(word) for word in words if "=" not in word]
    options = {
        key: _number_or_text(value) for key, equals, value in (w.partition("=") for w in words) if equals
    }
    sys.path.append(str(file.parent))  # The file may import modules that lie beside it.
    try:
        with redirect_stdout(sys.stderr):
            names = runpy.run_path(str(file))
            makers = {key: value for key, value in names.items() if hasattr(value, "addSwitch")}
            makers |= names.get("topos", {})
            maker = makers.get(name, names.get(name))
            topo = maker(*arguments, **options) if callable(maker) else maker
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(file)
        ]
        cause = f"{type(error).__name__}: {error}"
        if isinstance(error, ImportError) and error.name in ("mininet", "distutils"):
            cause += " (run `pip install mininet setuptools`)"
        raise InputError(cause, file, lines[-1] if lines else None) from None
    finally:
        sys.path.remove(str(file.parent))
    if not all(hasattr(topo, method) for method in ("nodes", "links", "isSwitch")):
        raise InputError(f"{quoted(name)} is not a Topo here; the file has {listed(makers) or 'none'}", file)
    return topo


def _number_or_text(word: str) -> int | float | str:
    for number in (int, float):
        with suppress(ValueError):
            return number(word)
    return word


FORMAT = Format(
    "Mininet Topo",
    read_topo_class,
    signs={Evidence.PATH: lambda sample: bool(NAMED_CLASS.fullmatch(str(sample.path)))},
)
