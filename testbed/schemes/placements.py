"""The placement schemes by name, and the one way to run them: solve, then verify and price anew."""

from __future__ import annotations

import importlib
import time
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from testbed.errors import InputError, suggestion
from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.model.settings import SolverSettings
from testbed.placement.checks import check_problem, check_settings
from testbed.placement.verify import priced
from testbed.schemes.plugins import UserScheme, installed_schemes, load_scheme, run_scheme

if TYPE_CHECKING:
    from testbed.placement.search import Search

# Named rather than imported, so that numba and HiGHS load only when something is solved.
_SOLVERS = {
    "local": ("baselines", "solve_local"),
    "greedy": ("baselines", "solve_greedy"),
    "ip": ("integer", "solve_ip"),
    "fptas": ("integer", "solve_fptas"),
    "fptas-paper": ("published", "solve_published"),
    "coded": ("coded", "solve_coded"),
}
SCHEMES = ("none", *_SOLVERS)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `placement` is the best one so far, verified, with its true bound."""

    def __init__(self, placement: Placement) -> None:
        super().__init__(placement)
        self.placement = placement


def check_scheme(name: str) -> None:
    """Raises InputError unless `name` is a placement scheme, ours or a user's."""
    if name in SCHEMES:
        return
    known = [*SCHEMES, *installed_schemes()]
    if ":" not in name and name not in known:
        hint = suggestion(name.lower(), known)
        raise InputError(f"unknown scheme {name!r}{hint}; placements: {', '.join(known)}, or module:function")
    load_scheme(name)


def solve(
    problem: Problem,
    scheme: str | UserScheme,
    settings: SolverSettings | None = None,
    progress: Progress | None = None,
) -> Placement:
    """The scheme's placement. Ctrl-C raises Interrupted, which carries the best one so far."""
    settings, progress = settings or SolverSettings(), progress or Progress()
    check_settings(settings)
    check_problem(problem)
    if callable(scheme) or scheme not in SCHEMES:
        return _solve_users(problem, scheme)
    if scheme == "none" or not (problem.costs[:, -1] * problem.rates.any(axis=1)).any():
        return _empty(problem, scheme)

    progress.update("loading the solver (its first use compiles it)", 0, None)
    solver = _ready(scheme)
    from testbed.placement.build_result import conclude
    from testbed.placement.search import OutOfTime, Search

    search = Search(problem, scheme, settings, progress)
    try:
        solver(search)
    except OutOfTime:
        pass
    except KeyboardInterrupt:
        raise Interrupted(conclude(search, interrupted=True)) from None
    return conclude(search, interrupted=False)


def _empty(problem: Problem, scheme: str) -> Placement:
    """Empty caches: all that `none` has, and the best for any scheme when the origin costs nothing."""
    empty = priced(problem, scheme, np.zeros(problem.rates.shape), collaborative=scheme != "local")
    return replace(
        empty,
        status="optimal",
        bound=empty.byte_hops if empty.reward is None else None,
        reward_bound=empty.reward,
        prices=None if scheme == "none" else np.zeros(len(problem.stations)),
        ratio=1.0 if scheme.startswith("fptas") else None,
    )


def _solve_users(problem: Problem, scheme: str | UserScheme) -> Placement:
    if callable(scheme):
        name, function = getattr(scheme, "__name__", "custom"), scheme
    else:
        check_scheme(scheme)
        name, function = scheme, load_scheme(scheme)
    started = time.monotonic()
    return replace(run_scheme(name, function, problem), seconds=time.monotonic() - started)


@cache
def _ready(scheme: str) -> Callable[[Search], None]:
    """The scheme's function, after a toy problem has loaded its kernels: that is no part of a time limit."""
    from testbed.placement.search import Search

    module, function = _SOLVERS[scheme]
    solver: Callable[[Search], None] = getattr(
        importlib.import_module(f"testbed.placement.{module}"), function
    )
    rates, hops = np.array([[9.0, 5, 1, 3], [7, 2, 4, 1]]), np.array([[0.0, 2, 9], [2, 0, 9]])
    toy = Problem(rates, np.array([2, 2, 3, 1]), np.array([3, 2]), hops, ("a", "b"), ("c", "d", "e", "f"))
    solver(Search(toy, scheme, SolverSettings(gap=0.5, epsilon=0.5), Progress()))
    return solver
