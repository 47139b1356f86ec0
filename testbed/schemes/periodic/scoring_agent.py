"""An agent of the learning environment, as a periodic scheme."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from testbed.errors import InputError, located
from testbed.model.arrays import Ints
from testbed.model.instance import Instance
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.schemes.periodic.loop import PeriodLoop
from testbed.schemes.periodic.scheme import Chooser, ScheduleScheme
from testbed.schemes.static import filled_in_order
from testbed.users_code import users_code

Observation = dict[str, NDArray[np.float32]]


@dataclass(frozen=True)
class ScoringAgent:
    """Makes a scheme of a function from an observation of `make_env` to an action."""

    act: Callable[[Observation], ArrayLike]


@dataclass(frozen=True, kw_only=True)
class AgentScheme(ScheduleScheme):
    """Its moves are carried out as it asks, since weighing them is what it has learnt."""

    agent: ScoringAgent

    def _chooser(self, instance: Instance, progress: Progress) -> Chooser:
        def choose(loop: PeriodLoop) -> tuple[Ints, bool]:
            observation = observe(loop, instance.problem)
            with users_code(self.name):
                scores = self.agent.act(observation)
            with located(None, what=f"the scheme {self.name!r}"):
                return placed_by_scores(loop, instance.problem, scores), True

        return choose


def observe(loop: PeriodLoop, problem: Problem) -> Observation:
    requests, periods = loop.memory.remembered()
    arrays = {
        "contents": loop.held / loop.whole,
        "demand": requests / periods,
        "latest": loop.memory.latest,
        "sizes": problem.sizes / problem.sizes.max(),
    }
    return {name: array.astype(np.float32) for name, array in arrays.items()}


def placed_by_scores(loop: PeriodLoop, problem: Problem, action: Any) -> Ints:
    """Each cache takes the items that score above 0, best first, while they fit. A held item wins a tie."""
    try:
        scores = np.asarray(action).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"an action is an array of scores, not this {type(action).__name__}") from None
    if scores.shape != loop.held.shape:
        raise InputError(f"an action is caches x items, {loop.held.shape}, not {scores.shape}")
    if np.isnan(scores).any():
        cache, item = np.argwhere(np.isnan(scores))[0]
        raise InputError(f"the score of item {problem.items[item]!r} at {problem.stations[cache]!r} is NaN")
    rankings = zip(np.lexsort((-loop.held, -scores)), (scores > 0).sum(axis=1), strict=True)
    stored = filled_in_order(problem, (ranking[:wanted] for ranking, wanted in rankings))
    return stored.astype(np.int64) * loop.whole
