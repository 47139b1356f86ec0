"""Given a price on each cache's bytes, every item picks its own best caches. That proves a lower bound."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition import facility_location as facility
from testbed.placement.objective import Objective

NODES = 200  # of one item's branch and bound


@dataclass(frozen=True, eq=False)
class Choices:
    prices: Floats  # K
    parts: Floats  # N x K
    bound: float  # no feasible placement costs less


class Pricer:
    """Remembers each item's last vertex, so that later prices cost a step or two an item."""

    def __init__(self, objective: Objective, whole: bool, check: Callable[[], None]) -> None:
        self._objective, self._whole, self._check = objective, whole, check
        items, stations = objective.demand.shape
        need = np.ones(stations) + 1e-6 * np.random.default_rng(0).random(stations)
        self._graph = facility.Graph(objective.costs, objective.origin, objective.order, need)
        self._vertices = np.zeros((items, 3, stations), np.int64)
        self._radii = np.zeros((items, stations))
        # Room beyond the whole catalogue changes nothing, and would only cost precision.
        self.capacities = np.minimum(objective.capacities, 2 * objective.sizes.sum(dtype=np.float64))
        if whole and (divisor := np.gcd.reduce(objective.sizes)):
            self.capacities = np.minimum(self.capacities, objective.capacities // divisor * divisor)

    def choose(self, prices: Floats) -> Choices:
        parts, lower = np.empty(self._radii.shape), np.empty(len(self._radii))

        def work(rows: slice) -> None:
            fees = self._fees(rows, prices)
            parts[rows], lower[rows], _ = self._solve(rows, fees, NODES if self._whole else 0)

        self._objective.each_slice(work)
        total, rent = float(lower.sum()), float(prices @ self.capacities)
        return Choices(prices, parts, total - rent - 4e-15 * (total + rent))  # less what rounding may add

    def regrets(self, choices: Choices, enough: float) -> Floats:
        """N x K: what a whole placement costs above the bound, at least, if it differs from `choices` there.

        No work is spent on raising a regret beyond `enough`.
        """
        regrets = np.empty(self._radii.shape)

        def work(rows: slice) -> None:
            fees, held = self._fees(rows, choices.prices), choices.parts[rows] > 0
            _, lower, spare = self._solve(rows, fees, NODES)
            spare[held] = 0
            # For an item that is stored nowhere, the spare is already as good as exact.
            doubtful = (spare < enough) & held.any(axis=1, keepdims=True)
            for cache in range(fees.shape[1]):
                which = np.flatnonzero(doubtful[:, cache])
                changed, shut = fees[which], held[which, cache]
                prepaid = np.where(shut, 0, changed[:, cache])
                changed[:, cache] = np.where(shut, np.inf, 0)
                forced = self._solve(which + rows.start, changed, 0)[1] + prepaid
                spare[which, cache] = np.maximum(spare[which, cache], forced - lower[which])
            regrets[rows] = spare

        self._objective.each_slice(work)
        return regrets

    def _fees(self, rows: slice, prices: Floats) -> Floats:
        sizes = self._objective.sizes[rows, None]
        return np.where(self._objective.capacities >= (sizes if self._whole else 1), sizes * prices, np.inf)

    def _solve(self, rows: slice | Ints, fees: Floats, nodes: int) -> tuple[Floats, Floats, Floats]:
        """A slice moves its items' vertices. A list of rows works on copies."""
        self._check()
        parts, lower, spare = np.empty(fees.shape), np.empty(len(fees)), np.empty(fees.shape)
        start = (self._objective.demand[rows], fees, self._vertices[rows], self._radii[rows])
        facility.solve_items(self._graph, facility.scratch(fees.shape[1]), *start, nodes, parts, lower, spare)
        return parts, lower, spare
