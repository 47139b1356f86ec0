"""A user's Mininet `Topo`, named as `file.py:Class,argument,key=value`. This runs their file."""

from __future__ import annotations

import ast
import re
import runpy
import sys
import traceback
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

from testbed.errors import InputError, listed, quoted
from testbed.inputs import limits
from testbed.inputs.files.stream import read_blocks
from testbed.inputs.registry import Evidence, Format
from testbed.inputs.topology.builder import GraphBuilder
from testbed.inputs.topology.mininet_graph import from_mininet
from topologies.graph import Backhaul

NAMED_CLASS = re.compile(r"(.*?\.py)(?::(.*))?", re.S)


def read_topo_class(path: Path) -> Backhaul:
    match = NAMED_CLASS.fullmatch(str(path))
    if match is None or not match[2]:
        raise InputError(f"name the Topo class to run, as in {path.name.rstrip(':')}:MyTopo,4,fanout=2", path)
    topo = _construct(Path(match[1]), match[2])
    links = [(str(source), str(target), options) for source, target, options in topo.links(withInfo=True)]
    switches = {str(node) for node in topo.nodes() if topo.isSwitch(node)}
    return from_mininet(GraphBuilder(path), list(map(str, topo.nodes())), switches, links)


def _construct(file: Path, call: str) -> Any:
    name, *words = (word.strip() for word in call.split(","))
    _refuse_script(file, name)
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


def _refuse_script(file: Path, name: str) -> None:
    """A function that starts a network, or returns nothing, gives no Topo. So the file is not even run."""
    source = b"".join(read_blocks(file, limits.DOCUMENT_BYTES))
    try:
        module = ast.parse(source)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return  # Running it gives the message, with the line.
    keys = [key for node in ast.walk(module) if isinstance(node, ast.Dict) for key in node.keys]
    if any(isinstance(key, ast.Constant) and key.value == name for key in keys):
        return  # `topos` may give the name another meaning.
    for function in module.body:
        if isinstance(function, ast.FunctionDef) and function.name == name:
            inside = list(ast.walk(function))
            calls = {
                ast.unparse(node.func).rpartition(".")[2] for node in inside if isinstance(node, ast.Call)
            }
            if calls & {"Mininet", "CLI"} or not any(
                isinstance(node, ast.Return) and node.value for node in inside
            ):
                raise InputError(
                    f"{quoted(name)} gives no Topo and may start a network, so it was not called. "
                    "Name a Topo class or, for MiniEdit's export, the .mn file that MiniEdit saves",
                    file,
                    function.lineno,
                )


def _number_or_text(word: str) -> int | float | str:
    for number in (int, float):
        with suppress(ValueError):
            return number(word)
    return word


FORMAT = Format(
    "Mininet Topo",
    read_topo_class,
    signs={Evidence.PATH: lambda sample: bool(NAMED_CLASS.fullmatch(str(sample.path)))},
    keys=("topo", "mininet"),
)
