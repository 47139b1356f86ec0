"""The state of a solve with routes. Unlike a plain one, it may have no feasible solution yet."""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.model.settings import SolverSettings
from testbed.placement.routed.flows import cheapest_flows
from testbed.placement.routed.model import RoutedModel, Solution
from testbed.placement.search import Incumbent, Search


class NoneFits(Exception):
    """It is proven that no placement keeps the limits."""


class RoutedSearch(Search):
    def __init__(
        self, model: RoutedModel, problem: Problem, scheme: str, settings: SolverSettings, progress: Progress
    ) -> None:
        super().__init__(problem, scheme, settings, progress)
        self.model, self.tolls = model, np.zeros(len(model.arcs))
        self.objective = model.without_routes(self.tolls)
        if model.minimises_peak:
            self.full_reward = None
        empty = np.zeros(model.rates.shape)
        self.solution = Solution(empty, cheapest_flows(model, empty, self.tolls))
        self.best = Incumbent(empty, model.cost(self.solution.flows))

    @property
    def has_solution(self) -> bool:
        return self.best.cost < np.inf

    def without_routes(self, tolls: Floats) -> Search:
        """A silent search with this one's deadline, on which the plain solvers' methods can work."""
        plain = Search(self.problem, self.scheme, self.settings, Progress())
        plain.objective, plain.deadline = self.model.without_routes(tolls), self.deadline
        return plain

    def offer_solution(self, solution: Solution) -> float:
        """Keep a solution that fits the caches, if it is the best so far. Returns its cost."""
        cost = self.model.cost(solution.flows)
        if cost < self.best.cost:
            self.solution = Solution(solution.parts.copy(), solution.flows.copy())
            self.best = Incumbent(self.solution.parts, cost)
            self._show_progress()
        return cost

    def raise_bound(self, bound: float, prices: Floats | None = None) -> None:
        """`prices` are those of the caches, followed by the tolls."""
        if prices is not None:
            prices, self.tolls = prices[: self.model.stations], prices[self.model.stations :]
        super().raise_bound(bound, prices)
        if not (self.has_solution or bound <= self.model.dearest_cost * (1 + 1e-6)):
            raise NoneFits

    def _gap_reference(self) -> float:
        return super()._gap_reference() if self.has_solution else self.bound

    def _show_progress(self) -> None:
        if self.has_solution:
            super()._show_progress()
        else:
            self.progress.update(f"solving {self.scheme}", 0, None, "over the links' limit so far")
