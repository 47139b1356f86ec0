"""An agent of the learning environment, as a periodic scheme."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from testbed.errors import located
from testbed.model.arrays import Ints
from testbed.model.instance import Instance
from testbed.model.progress import Progress
from testbed.schemes.periodic.scheme import Chooser, ScheduleScheme
from testbed.users_code import users_code

if TYPE_CHECKING:
    from testbed.schemes.periodic.loop import PeriodLoop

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
        from testbed.schemes.periodic.scores import observe, placed_by_scores

        def choose(loop: PeriodLoop) -> tuple[Ints, bool]:
            observation = observe(loop, instance.problem)
            with users_code(self.name):
                scores = self.agent.act(observation)
            with located(None, what=f"the scheme {self.name!r}"):
                return placed_by_scores(loop, instance.problem, scores), True

        return choose
