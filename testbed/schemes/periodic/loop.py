"""The loop of re-placement: see the past, change the caches, serve a period."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Ints
from testbed.model.instance import Instance
from testbed.model.plan import Change
from testbed.schemes.periodic.demand_memory import DemandMemory
from testbed.schemes.periodic.periods import period_starts, periods_ago
from testbed.simulation.moves import change_between, nearest_first


class PeriodLoop:
    """Whoever chooses the placements sees `memory` and `held`, and no request before it is served."""

    def __init__(self, instance: Instance) -> None:
        self._requests, self._sizes = instance.workload.requests, instance.problem.sizes
        self._edges = [*period_starts(instance), len(self._requests)]
        self.periods, self.period = len(self._edges) - 1, 0
        self.whole = instance.scenario.coding.chunks
        self.move_order = nearest_first(instance.problem.hops)
        self.held: Ints = np.zeros(instance.problem.rates.shape, np.int64)  # in chunks
        self.memory = DemandMemory(instance.problem, instance.scenario.periodic.half_life)
        self.follows_a_trace = instance.scenario.workload.trace is not None
        past = instance.workload.training or instance.workload.warmup
        self.memory.recall(past, periods_ago(instance, past))

    @property
    def finished(self) -> bool:
        return self.period == self.periods

    @property
    def known(self) -> NDArray[np.bool_]:
        """The items that may be placed. A trace's catalogue is made of its requests, so it foretells them."""
        return self.memory.seen > 0 if self.follows_a_trace else np.ones(len(self._sizes), bool)

    def serve_period(self, held: Ints, collaborative: bool = True) -> Change:
        """Changes the caches to `held`, and lets the period's requests pass."""
        start, stop = self._edges[self.period : self.period + 2]
        change = change_between(
            start, self.held, held, self.whole, self._sizes, self.move_order, collaborative
        )
        if not self.period:
            change.fetched[:] = 0  # The first fill is free, as every other scheme's is.
        self.memory.add(self._requests.take(slice(start, stop)))
        self.held, self.period = held, self.period + 1
        return change
