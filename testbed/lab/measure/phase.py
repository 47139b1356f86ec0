"""A phase is the part of a replay from one event to the next. The meter is read only between phases."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.lab.measure.ledgers import TrafficAccount
from testbed.model.outcome import Transfers
from testbed.model.settings import Event


@dataclass(frozen=True)
class AppliedEvent:
    """Times are on the monotonic clock."""

    event: Event
    began: float
    confirmed: float  # when the switches had confirmed its rules
    rules_changed: int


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

    @property
    def part(self) -> slice:
        return slice(self.span.start, self.span.stop)
