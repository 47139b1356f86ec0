"""What a solve knows so far: its best placement, its bound, and when it may stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from testbed.model.arrays import Floats
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.model.settings import SolverSettings
from testbed.placement.objective import Held, Objective

EXACT = 1e-9  # the relative gap that counts as a proof, in floating point


class OutOfTime(Exception):
    pass


class Incumbent(NamedTuple):
    parts: Floats | Held  # N x K
    cost: float


class Search:
    """A scheme works on one of these, so that whatever stops it leaves an answer and a true bound."""

    def __init__(self, problem: Problem, scheme: str, settings: SolverSettings, progress: Progress) -> None:
        self.started = time.monotonic()
        self.problem, self.scheme, self.settings, self.progress = problem, scheme, settings, progress
        self.objective = Objective.of(problem)
        self.best = Incumbent(np.zeros(self.objective.demand.shape, bool), self.objective.empty_cost)
        self.bound = 0.0
        self.prices: Floats | None = None
        self.exact = EXACT
        self.has_goal = True  # False when the scheme promises no gap
        self.collaborative = True
        self.effort_is_capped = False  # True when the scheme gives up on a hard instance unless told not to
        self.deadline = self.started + (math.inf if settings.time_limit is None else settings.time_limit)
        self._allowance: Callable[[], float] = lambda: 0.0
        # The reward if every request were served by its own station; the cost is what is lost of it.
        self.full_reward = None
        if problem.rewards is not None:
            self.full_reward = float(np.diagonal(problem.rewards) @ problem.rates.sum(axis=1))

    def aim_at_gap(self, default: float) -> None:
        gap = default if self.settings.gap is None else self.settings.gap
        self._allowance = lambda: gap * self._scale()

    def aim_at_saving(self, epsilon: float) -> None:
        self._allowance = lambda: epsilon / (1 - epsilon) * (self.objective.empty_cost - self.best.cost)

    @property
    def allowed(self) -> float:
        """How far above the bound the answer may end. It never shrinks as the search goes on."""
        return max(self._allowance(), EXACT * self.bound)

    @property
    def gap(self) -> float:
        return self.best.cost - self.bound

    @property
    def done(self) -> bool:
        return self.gap <= self.allowed

    @property
    def status(self) -> str:
        if self.gap <= self.exact * self.bound:
            return "optimal"
        return "feasible" if not self.has_goal else "within_gap" if self.done else "stopped_early"

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def allow_only(self, seconds: float) -> None:
        self.deadline = min(self.deadline, time.monotonic() + seconds)

    def check(self) -> None:
        if self.seconds_left <= 0:
            raise OutOfTime

    def offer(self, parts: Floats | Held) -> float:
        """Keep a feasible placement if it is the best so far. Returns its cost."""
        cost = self.objective.cost(parts)
        if cost < self.best.cost:
            self.best = Incumbent(parts.copy(), cost)
            self.show()
        return cost

    def prove(self, bound: float, prices: Floats | None = None) -> None:
        self.bound = max(self.bound, bound)
        self.prices = self.prices if prices is None else prices
        self.show()

    def show(self) -> None:
        note = f"gap {max(self.gap, 0) / self.best.cost:.3%}" if self.best.cost else ""
        self.progress.update(f"solving {self.scheme}", 0, None, note)

    def _scale(self) -> float:
        """What a relative gap is a share of. With rewards it must hold for the reward and the reward lost."""
        if (
            self.full_reward is None
            or self.full_reward <= self.objective.empty_cost - EXACT * self.full_reward
        ):
            return self.bound
        return min(self.bound, self.full_reward - self.best.cost)
