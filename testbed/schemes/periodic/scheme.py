"""`periodic+SCHEME`: places again in every period, from the demand seen so far, and pays for its moves."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from testbed.errors import InputError
from testbed.model.arrays import Ints
from testbed.model.instance import Instance
from testbed.model.plan import SchedulePlan
from testbed.model.progress import Progress, WarningRecorder
from testbed.schemes.scheme import Scheme
from testbed.schemes.static import PlacementScheme

if TYPE_CHECKING:  # The registry imports this module, and must not load numba.
    from testbed.schemes.periodic.loop import PeriodLoop

PERIODIC = "periodic"
# Gives the chunks that the caches hold in the coming period, and whether a miss may go to a peer.
Chooser = Callable[["PeriodLoop"], tuple[Ints, bool]]


@dataclass(frozen=True, kw_only=True)
class ScheduleScheme(Scheme):
    """Its whole schedule is worked out before the replay, but each placement only from earlier requests."""

    why_no_placement: str = "places again in every period, and has no one placement"

    def plan(self, instance: Instance, progress: Progress) -> SchedulePlan:
        from testbed.schemes.periodic.loop import PeriodLoop

        started, heard = time.monotonic(), WarningRecorder(Progress())
        loop, choose, changes = PeriodLoop(instance), self._chooser(instance, heard), []
        if not loop.memory.seen.any():
            progress.warn(
                f"{self.name} has no earlier requests to place by, so it learns nothing until its "
                "first period ends; set workload.warmup or, for a trace, workload.train"
            )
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
        from testbed.schemes.periodic.weighed_placement import weighed_placement

        return partial(weighed_placement, self.placer.for_scenario(instance.scenario), instance, progress)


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
