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
from testbed.model.routing import Routes
from testbed.placement.verify import overflow, overflow_message, priced, route_fault

FORMAT = 1
ROUTED_FORMAT = 2  # A release that knows no routes must refuse such a file, and not serve it nearest first.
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
    _check_format(document["format"], "routes" in document)
    scheme, collaborative = document.get("scheme", "custom"), document.get("collaborative", True)
    if not isinstance(scheme, str) or not scheme.strip() or not scheme.isprintable() or len(scheme) > 100:
        raise _BadEntry('"scheme" must be a name of 1 to 100 printable characters', "scheme")
    if not isinstance(collaborative, bool):
        raise _BadEntry(
            f'"collaborative" must be true or false, not {_shown(collaborative)}', "collaborative"
        )
    # Other keys are allowed, but a slip in these would silently change the routing.
    for key in document.keys() - {"collaborative", "routes"}:
        # Many harmless words, such as "notes" and "rates", are nearly "routes".
        meant = ["routes"] if key.lower() in ("route", "routes") else ["collaborative"]
        if hint := suggestion(key.lower(), meant):
            raise _BadEntry(f"unknown key {key!r}{hint}", key)
    stored = _stored(document["stored"], problem)
    routes = _routes(document.get("routes", {}), problem, stored)
    if routes is not None and not collaborative:
        raise _BadEntry('"routes" cannot go with "collaborative": false, which uses no peers', "routes")
    return priced(problem, scheme, stored, collaborative, routes=routes)


def _check_format(version: Any, has_routes: bool) -> None:
    wanted = ROUTED_FORMAT if has_routes else FORMAT
    if not isinstance(version, float) or version != wanted:
        if version == ROUTED_FORMAT:
            cause = f'format {version:g} is newer than {FORMAT} only by its "routes", and this file has none'
        elif isinstance(version, float) and version > ROUTED_FORMAT:
            cause = f"format {version:g} is newer than this cellcache, which reads up to {ROUTED_FORMAT}"
        else:
            cause = f'"format" must be {wanted}{" in a file with routes" * has_routes}, not {_shown(version)}'
        raise _BadEntry(cause, "format")


def source_names(problem: Problem) -> tuple[str, ...]:
    """What routes call the sources. The origin gives way to a station of its name."""
    origin = "origin"
    while origin in problem.stations:
        origin += "*"
    return (*problem.stations, origin)


def _routes(takers: Any, problem: Problem, stored: Floats) -> Routes | None:
    if not isinstance(takers, dict):
        raise _BadEntry('"routes" must be an object: {station: {item: source}}', "routes")
    sources = {source: number for number, source in enumerate(source_names(problem))}
    items = {item: number for number, item in enumerate(problem.items)} if takers else {}
    entries = []
    for station, choices in takers.items():
        keys = ("routes", station)
        if station not in problem.stations:
            raise _BadEntry(f"unknown station {station!r}{suggestion(station, problem.stations)}", *keys)
        if not isinstance(choices, dict):
            raise _BadEntry(f"the routes of station {station!r} must be an object: {{item: source}}", *keys)
        for item, choice in choices.items():
            route = f"the route of station {station!r} for item {item!r}"
            if item not in items:
                hint = suggestion(item, problem.items[:20_000])
                raise _BadEntry(f"unknown item {item!r} at station {station!r}{hint}", *keys, item)
            if not isinstance(choice, str | dict) or choice == {}:
                cause = f"{route} must be a source or {{source: part}}, not {_shown(choice)}"
                raise _BadEntry(cause, *keys, item)
            for source, part in ({choice: 1.0} if isinstance(choice, str) else choice).items():
                if source not in sources:
                    cause = f"unknown source {source!r} in {route}{suggestion(source, sources)}"
                    raise _BadEntry(cause, *keys, item)
                if not isinstance(part, float) or not 0 <= part <= 1:
                    cause = f"{route} takes {_shown(part)} from {source!r}; a part is a number from 0 to 1"
                    raise _BadEntry(cause, *keys, item)
                entries.append((sources[station], items[item], sources[source], part))
    if not entries:
        return None
    routes = Routes.of(*np.array(entries).T)
    if fault := route_fault(problem, stored, routes):
        raise _BadEntry(fault[2], "routes", problem.stations[fault[0]], problem.items[fault[1]])
    return routes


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
