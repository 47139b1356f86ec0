"""`periodic+SCHEME`: places again in every period, from the demand seen so far, and pays for its moves."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from testbed.errors import InputError
from testbed.model.arrays import Floats, Ints
from testbed.model.instance import Instance
from testbed.model.moves import chunks_to_fetch, first_holders
from testbed.model.placement import Placement
from testbed.model.plan import SchedulePlan
from testbed.model.problem import Problem
from testbed.model.progress import Progress, WarningRecorder
from testbed.placement.restart import Restart
from testbed.schemes.periodic.loop import PeriodLoop
from testbed.schemes.scheme import Scheme
from testbed.schemes.static import PlacementScheme, in_whole_chunks

PERIODIC = "periodic"
# Gives the chunks that the caches hold in the coming period, and whether a miss may go to a peer.
Chooser = Callable[[PeriodLoop], tuple[Ints, bool]]


@dataclass(frozen=True, kw_only=True)
class ScheduleScheme(Scheme):
    """Its whole schedule is worked out before the replay, but each placement only from earlier requests."""

    why_no_placement: str = "places again in every period, and has no one placement"

    def plan(self, instance: Instance, progress: Progress) -> SchedulePlan:
        started, heard = time.monotonic(), WarningRecorder(Progress())
        loop, choose, changes = PeriodLoop(instance), self._chooser(instance, heard), []
        while not loop.finished:
            progress.update(f"{self.name}: placing each period", loop.period, loop.periods)
            changes.append(loop.serve_period(*choose(loop)))
        if heard.warnings:
            more = len(heard.warnings) - 1
            progress.warn(f"{self.name}: {heard.warnings[0]}" + f" (and {more:,} more warnings)" * bool(more))
        if loop.periods == 1:
            progress.warn(f"{self.name} never places again: periodic.every covers the whole replay")
        return SchedulePlan(self.name, changes, loop.held.shape, loop.whole, time.monotonic() - started)

    @abstractmethod
    def _chooser(self, instance: Instance, progress: Progress) -> Chooser: ...


@dataclass(frozen=True, kw_only=True)
class PeriodicScheme(ScheduleScheme):
    placer: PlacementScheme

    @property
    def parameter_names(self) -> set[str]:
        return self.placer.parameter_names

    def _chooser(self, instance: Instance, progress: Progress) -> Chooser:
        scenario, placer = instance.scenario, self.placer.for_scenario(instance.scenario)
        weight = scenario.periodic.move_weight

        def solved(problem: Problem, restart: Restart | None) -> Placement:
            placement = placer.solve(problem, scenario.solver, progress, restart)
            return in_whole_chunks(problem, placement, scenario.coding.chunks)

        def choose(loop: PeriodLoop) -> tuple[Ints, bool]:
            from testbed.placement.worthwhile_moves import worthwhile_part

            # Without the items that nobody has asked for yet, not even their sizes can sway a solver.
            known = loop.memory.seen if placer.takes_any_items and loop.memory.seen.any() else None
            items = np.arange(loop.held.shape[1]) if known is None else np.flatnonzero(known)
            problem = _forecast_problem(instance.problem, loop.memory.remembered()[0], items)
            held, whole, weighs = loop.held[:, items], loop.whole, bool(loop.period and weight)
            fees = weight * _copy_fees(problem, held == whole, loop.move_order)
            # A fee is linear in the part stored, so it can only approximate the cost of growing a share.
            placement = solved(problem, Restart(held / whole, fees * (1 - held / whole)) if weighs else None)
            chosen = np.rint(placement.stored * whole).astype(np.int64)
            if weighs:
                fees *= chunks_to_fetch(held, chosen, whole) / whole
                chosen = worthwhile_part(problem, held, chosen, fees, whole, placement.collaborative)
            counts = np.zeros_like(loop.held)
            counts[:, items] = chosen
            return counts, placement.collaborative

        return choose


def periodic(scheme: Scheme) -> Scheme:
    name = f"{PERIODIC}+{scheme.name}"
    if isinstance(scheme, ScheduleScheme) and not isinstance(scheme, PeriodicScheme):
        return replace(scheme, name=name)
    if not isinstance(scheme, PlacementScheme):
        raise InputError(
            f"{name!r}: periodic takes a placement scheme, as in periodic+ip, and {scheme.name} "
            f"{scheme.why_no_placement}"
        )
    return PeriodicScheme(name=name, placer=scheme)


def _forecast_problem(problem: Problem, rates: Floats, items: Ints) -> Problem:
    labels = tuple(problem.items[item] for item in items.tolist())
    return replace(problem, rates=rates[:, items], sizes=problem.sizes[items], items=labels)


def _copy_fees(problem: Problem, holds: np.ndarray, order: Ints) -> Floats:
    """K x N: fetching a copy costs what one request of its cache's station would at the same source."""
    costs = np.take_along_axis(problem.costs, first_holders(order, holds), axis=1)
    return costs * problem.sizes if problem.rewards is None else costs
