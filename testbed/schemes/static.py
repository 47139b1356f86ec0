"""Placement schemes, which fill the caches once: our solvers, and users' functions."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from testbed.errors import InputError
from testbed.model.arrays import Floats, Ints
from testbed.model.instance import Instance
from testbed.model.placement import Placement
from testbed.model.plan import StaticPlan
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.model.settings import Scenario, SolverSettings
from testbed.placement.checks import check_links, check_problem, check_settings
from testbed.placement.restart import Restart
from testbed.placement.solve import empty_caches, run_solver
from testbed.placement.verify import priced
from testbed.placement.verify_links import keeps_limit, with_link_figures
from testbed.schemes.parameters import keywords_of, taken_by
from testbed.schemes.scheme import Scheme
from testbed.users_code import users_code


@dataclass(frozen=True, kw_only=True)
class PlacementScheme(Scheme):
    @property
    def knows_demand(self) -> bool:
        return True

    @property
    def takes_any_items(self) -> bool:
        """Whether it may be given a problem with only some of the scenario's items."""
        return False

    def solve(
        self,
        problem: Problem,
        settings: SolverSettings | None = None,
        progress: Progress | None = None,
        restart: Restart | None = None,
    ) -> Placement:
        """The placement, verified and priced. Ctrl-C in a solver raises Interrupted, with its best so far.

        Only our solvers can be told of a `restart`; other schemes ignore it.
        """
        settings = settings or SolverSettings()
        check_settings(settings)
        check_problem(problem)
        check_links(problem, settings)
        placement = self._place(problem, settings, progress or Progress(), restart)
        return placement if self.honours_links else with_link_figures(problem, placement, settings)

    def for_scenario(self, scenario: Scenario) -> PlacementScheme:
        """This scheme with the scenario's parameters and seed, if it takes any."""
        return self

    def plan(self, instance: Instance, progress: Progress) -> StaticPlan:
        """Fractions of items are rounded into the scenario's chunks."""
        scenario = instance.scenario
        placement = self.for_scenario(scenario).solve(instance.problem, scenario.solver, progress)
        chunks = scenario.coding.chunks
        rounded = self._in_chunks(instance.problem, placement, scenario.solver, chunks)
        if not keeps_limit(rounded, scenario.solver):
            progress.warn(self._overload_warning(placement, rounded, scenario.solver))
        if rounded is placement:
            return StaticPlan(self.name, placement)
        before, after = (
            each.byte_hops if each.delay is None else each.delay for each in (placement, rounded)
        )
        is_same = np.allclose(rounded.stored, placement.stored) and (
            placement.routes is None or np.isclose(after, before, 1e-6, 0)
        )
        if placement.status != "stopped_early" and not is_same:
            rounded = replace(rounded, status="feasible")  # the bound holds, but the gap was the fractions'
        return StaticPlan(self.name, rounded, chunks, placement.byte_hops)

    def _overload_warning(self, unrounded: Placement, placement: Placement, settings: SolverSettings) -> str:
        """For a placement that does not keep the limit on the links."""
        assert placement.peak_utilisation is not None and settings.max_utilisation is not None
        peak, limit = 100 * placement.peak_utilisation, 100 * settings.max_utilisation
        cause = (
            "; rounding into chunks did that, so raise coding.chunks"
            if keeps_limit(unrounded, settings)
            else ""
        )
        return (
            f"{self.name} loads its busiest link to {peak:.4g}%, which is {peak - limit:.3g} points over "
            f"solver.max_utilisation = {limit:.4g}%{cause}"
        )

    def _in_chunks(
        self, problem: Problem, placement: Placement, settings: SolverSettings, chunks: int
    ) -> Placement:
        rounded = in_whole_chunks(problem, placement, chunks)
        return rounded if rounded is placement else with_link_figures(problem, rounded, settings)

    @abstractmethod
    def _place(
        self, problem: Problem, settings: SolverSettings, progress: Progress, restart: Restart | None
    ) -> Placement: ...


@dataclass(frozen=True, kw_only=True)
class SolverScheme(PlacementScheme):
    """One of our solvers. Each proves a bound on the optimum."""

    # "module:function", which takes a Search. Named, so that numba and HiGHS load only for a solve.
    solver: str | None  # None leaves the caches empty
    fractional: bool = False  # whether a cache may hold a part of an item
    collaborative: bool = True  # whether a miss may go to a peer
    certifies: Literal["cost", "saving"] = "cost"  # a saving is reported as a share of the best possible

    @property
    def knows_demand(self) -> bool:
        return self.solver is not None

    @property
    def takes_any_items(self) -> bool:
        return True

    def _place(
        self, problem: Problem, settings: SolverSettings, progress: Progress, restart: Restart | None
    ) -> Placement:
        if self.solver is None:
            return replace(empty_caches(problem, self.name, self.collaborative), prices=None)
        return run_solver(
            self.solver,
            self.name,
            problem,
            settings,
            progress,
            collaborative=self.collaborative,
            with_ratio=self.certifies == "saving",
            restart=restart,
        )


@dataclass(frozen=True, kw_only=True)
class FunctionScheme(PlacementScheme):
    """A function from a Problem to the stored parts. Nothing else that it claims is believed."""

    function: Callable[..., Any]
    is_random: bool = False  # it takes the scenario's seed, and does not look at the rates

    @property
    def knows_demand(self) -> bool:
        return not self.is_random

    @property
    def parameter_names(self) -> set[str]:
        return set(keywords_of(self.function, 1))

    def for_scenario(self, scenario: Scenario) -> FunctionScheme:
        seed = {"seed": scenario.seed} if self.is_random else {}
        arguments = taken_by(self.name, self.function, 1, scenario.parameters) | seed
        return replace(self, function=partial(self.function, **arguments))

    def _place(
        self, problem: Problem, settings: SolverSettings, progress: Progress, restart: Restart | None
    ) -> Placement:
        started = time.monotonic()
        # It gets copies, so that it cannot change what its answer is checked against.
        arrays = ("rates", "sizes", "capacities", "hops", *(() if problem.rewards is None else ("rewards",)))
        copy = replace(problem, **{field: getattr(problem, field).copy() for field in arrays})
        with users_code(self.name):
            answer = self.function(copy)
        stored, collaborative, routes = (
            (answer.stored, answer.collaborative, answer.routes)
            if isinstance(answer, Placement)
            else (answer, True, None)
        )
        try:
            placement = priced(problem, self.name, stored, bool(collaborative), routes=routes)
        except InputError as error:
            raise InputError(f"the scheme {self.name!r} returned no feasible placement: {error}") from None
        return replace(placement, seconds=time.monotonic() - started)


def in_whole_chunks(problem: Problem, placement: Placement, chunks: int) -> Placement:
    """The placement itself, if it has only whole items."""
    if placement.is_whole:
        return placement
    if placement.routes is not None:
        from testbed.coding.routed_rounding import round_with_routes

        return round_with_routes(problem, placement, chunks, SolverSettings())
    from testbed.coding.rounding import round_to_chunks

    return round_to_chunks(problem, placement, chunks)


def filled_in_order(problem: Problem, orders: Iterable[Ints]) -> Floats:
    """Each cache goes through its own order of items, and takes every one that still fits."""
    stored = np.zeros(problem.rates.shape)
    for row, free, order in zip(stored, problem.capacities.tolist(), orders, strict=True):
        while len(order := order[problem.sizes[order] <= free]):
            count = int(
                np.searchsorted(np.cumsum(problem.sizes[order], dtype=np.float64), free, side="right")
            )
            taken, order = order[:count], order[count:]
            row[taken] = 1
            free -= int(problem.sizes[taken].sum())
    return stored
