"""Reads a placement file, and checks it against the problem."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError, suggestion
from testbed.inputs.files.text import read_text
from testbed.model.arrays import Floats
from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.placement.verify import overflow, overflow_message, priced

FORMAT = 1
KeyPath = tuple[str, ...]
_TOKEN = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")(\s*:)?|[{}\[\]]')


def read_placement(path: Path, problem: Problem, progress: Progress | None = None) -> Placement:
    """The file's placement, verified and priced anew. The figures that the file claims are ignored."""
    notes: list[str] = []
    text = read_text(path, notes)
    for note in notes:
        (progress or Progress()).warn(f"{Path(path).name}: {note}")
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats, parse_int=float)
        return _placement(document, problem)
    except json.JSONDecodeError as error:
        raise InputError(f"not JSON: {error.msg} (column {error.colno})", path, error.lineno) from None
    except RecursionError:
        raise InputError("not a placement: it is nested too deeply", path) from None
    except _RepeatedKey:
        keys, offset = _first_repeat(text)
        raise InputError(f"the key {keys[-1]!r} is given twice", path, _line(text, offset)) from None
    except _BadEntry as fault:
        offset = next((offset for keys, offset in _keys(text) if keys == fault.keys), 0)
        raise InputError(str(fault), path, _line(text, offset)) from None


class _RepeatedKey(Exception):
    pass


class _BadEntry(Exception):
    """`keys` lead to the entry in the JSON document. The error's line is found from them."""

    def __init__(self, cause: str, *keys: str) -> None:
        super().__init__(cause)
        self.keys = keys


def _placement(document: Any, problem: Problem) -> Placement:
    if not isinstance(document, dict) or not {"format", "stored"} <= document.keys():
        raise _BadEntry(
            'a placement needs "format" and "stored": {"format": 1, "stored": {station: {item: 1}}}'
        )
    version = document["format"]
    if isinstance(version, float) and version > FORMAT:
        raise _BadEntry(f"format {version:g} is newer than this cellcache, which reads {FORMAT}", "format")
    if not isinstance(version, float) or version != FORMAT:
        raise _BadEntry(f'"format" must be {FORMAT}, not {_shown(version)}', "format")
    scheme, collaborative = document.get("scheme", "custom"), document.get("collaborative", True)
    if not isinstance(scheme, str) or not scheme.strip() or not scheme.isprintable() or len(scheme) > 100:
        raise _BadEntry('"scheme" must be a name of 1 to 100 printable characters', "scheme")
    if not isinstance(collaborative, bool):
        raise _BadEntry(
            f'"collaborative" must be true or false, not {_shown(collaborative)}', "collaborative"
        )
    # Other keys are allowed, but a slip in this one would silently change the routing.
    for key in document.keys() - {"collaborative"}:
        if hint := suggestion(key.lower(), ["collaborative"]):
            raise _BadEntry(f"unknown key {key!r}{hint}", key)
    return priced(problem, scheme, _stored(document["stored"], problem), collaborative)


def _stored(caches: Any, problem: Problem) -> Floats:
    if not isinstance(caches, dict):
        raise _BadEntry('"stored" must be an object: {station: {item: part}}', "stored")
    stations = {station: number for number, station in enumerate(problem.stations)}
    items = {item: number for number, item in enumerate(problem.items)}
    stored = np.zeros(problem.rates.shape)
    for station, parts in caches.items():
        keys = ("stored", station)
        if station not in stations:
            raise _BadEntry(f"unknown station {station!r}{suggestion(station, stations)}", *keys)
        if not isinstance(parts, dict):
            raise _BadEntry(f"station {station!r} must hold an object: {{item: part}}", *keys)
        row, capacity = stored[stations[station]], int(problem.capacities[stations[station]])
        for item, part in parts.items():
            if item not in items:
                hint = suggestion(item, problem.items[:20_000])
                raise _BadEntry(f"unknown item {item!r} at station {station!r}{hint}", *keys, item)
            if not isinstance(part, float) or not 0 <= part <= 1:
                cause = f"station {station!r} holds {_shown(part)} of item {item!r}"
                raise _BadEntry(f"{cause}; a part is a number from 0 to 1", *keys, item)
            row[items[item]] = part
        if excess := overflow(row, problem.sizes, capacity):
            raise _BadEntry(overflow_message(station, excess, capacity), *keys)
    return stored


def _shown(value: Any) -> str:
    return json.dumps(value)[:40].removesuffix(".0")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        raise _RepeatedKey
    return found


def _keys(text: str) -> Iterator[tuple[KeyPath, int]]:
    """Each key of a JSON text, with the keys above it and its offset. `json` itself keeps no positions."""
    above: list[str] = []
    for token in _TOKEN.finditer(text):
        if token[0] in "{[":
            # Objects in a list have no key, so their offset tells them apart.
            above.append(str(token.start()))
        elif token[0] in "}]":
            above.pop()
            if above:
                above[-1] = str(token.start())
        elif token[2]:
            above[-1] = json.loads(token[1])
            yield tuple(above), token.start()


def _first_repeat(text: str) -> tuple[KeyPath, int]:
    first: dict[KeyPath, int] = {}
    return next((keys, offset) for keys, offset in _keys(text) if first.setdefault(keys, offset) != offset)


def _line(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1
