"""Users' own schemes: `module:function`, or a name among the `cellcache.schemes` entry points."""

from __future__ import annotations

import importlib
import importlib.util
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from functools import reduce
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from testbed.errors import InputError
from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.placement.verify import priced

GROUP = "cellcache.schemes"
UserScheme = Callable[[Problem], Any]


def installed_schemes() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=GROUP)}


def load_scheme(name: str) -> UserScheme:
    with _users_code(name):
        if ":" in name:
            module, _, attribute = name.partition(":")
            function = reduce(getattr, attribute.split("."), _import(module))
        else:
            function = installed_schemes()[name].load()
    if not callable(function):
        raise InputError(f"the scheme {name!r} is not a function")
    return function


def run_scheme(name: str, function: UserScheme, problem: Problem) -> Placement:
    """Only the stored parts are believed. The function gets a copy, so it cannot change what is checked."""
    arrays = ("rates", "sizes", "capacities", "hops", *(() if problem.rewards is None else ("rewards",)))
    with _users_code(name):
        answer = function(replace(problem, **{field: getattr(problem, field).copy() for field in arrays}))
    stored, collaborative = (
        (answer.stored, answer.collaborative) if isinstance(answer, Placement) else (answer, True)
    )
    try:
        placement = priced(problem, name, stored, bool(collaborative))
    except InputError as error:
        raise InputError(f"the scheme {name!r} returned no feasible placement: {error}") from None
    return replace(placement, stored=placement.stored.copy())


def _import(module: str) -> Any:
    """An installed module or, failing that, one in the working folder."""
    if importlib.util.find_spec(module.partition(".")[0]) is None:
        sys.path.append(os.getcwd())
        importlib.invalidate_caches()
    return importlib.import_module(module)


@contextmanager
def _users_code(name: str) -> Iterator[None]:
    """Its prints stay out of the JSON on standard output, and its errors become one message."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
        theirs = [
            frame
            for frame in frames
            if "importlib" not in frame.filename and "contextlib" not in frame.filename
        ]
        place = f" ({theirs[0].filename}, line {theirs[0].lineno})" if theirs else ""
        raise InputError(f"the scheme {name!r} failed{place}: {type(error).__name__}: {error}") from error
