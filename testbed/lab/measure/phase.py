"""A phase is the part of a replay from one event or period to the next. The meter is read between them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.lab.measure.ledgers import TrafficAccount, combined
from testbed.lab.measure.transfers import joined
from testbed.model.outcome import Transfers
from testbed.model.settings import Event


@dataclass(frozen=True)
class AppliedEvent:
    """Times are on the monotonic clock."""

    event: Event
    began: float
    confirmed: float  # when the switches had confirmed its rules
    rules_changed: int
    scheduled: bool = False  # it is a schedule's own change, which disturbs traffic as a `replace` does


@dataclass(frozen=True, eq=False)
class Phase:
    span: range  # the numbers of its requests
    seconds: float
    predicted: Transfers
    account: TrafficAccount
    stranded: NDArray[np.bool_]  # for each request of the span, whether it had no path to its item
    faults: list[dict[str, Any]] = field(default_factory=list)  # what the caches reported
    events: list[AppliedEvent] = field(default_factory=list)  # those that it starts with
    settled: float = -math.inf  # from this time on, packets followed the rules that the events led to
    idle_seconds: float = 0.0  # what its slowest request would take on idle links
    planned_moves: Transfers | None = None  # of the schedule's change that it starts with

    @property
    def part(self) -> slice:
        return slice(self.span.start, self.span.stop)


def planned_moves(phases: Sequence[Phase]) -> Transfers | None:
    moves = [phase.planned_moves for phase in phases if phase.planned_moves is not None]
    return joined(moves) if moves else None


def until_next_event(phases: Sequence[Phase]) -> Phase:
    """The first phase, with the periods that follow it up to the next event."""
    struck = (n for n, phase in enumerate(phases) if n and not all(each.scheduled for each in phase.events))
    phases = phases[: next(struck, None)]
    return replace(
        phases[0],
        span=range(phases[0].span.start, phases[-1].span.stop),
        predicted=joined([phase.predicted for phase in phases]),
        account=combined([phase.account for phase in phases]),
        events=[each for each in phases[0].events if not each.scheduled],
        planned_moves=planned_moves(phases),
    )
