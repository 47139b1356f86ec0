"""Re-placement as a Gymnasium environment. Only `make_env` imports this, since Gymnasium is optional."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from testbed.errors import InputError, quoted
from testbed.model.instance import Instance
from testbed.model.problem import Problem
from testbed.scenario.build import build_instance
from testbed.schemes.periodic.loop import PeriodLoop
from testbed.schemes.periodic.scores import observe, placed_by_scores
from testbed.schemes.periodic.scoring_agent import Observation
from testbed.simulation.moves import first_holders

MOST_SEED = 2**63 - 1
_ANY_COUNT = 1e9  # more requests than any replay has


class CachingEnv(gymnasium.Env[Observation, ArrayLike]):
    """One step is one period, and one episode is one replay. See docs/periodic.md."""

    def __init__(self, instance: Instance) -> None:
        self._instance, self._loop = instance, PeriodLoop(instance)
        self._started, self._source_order = False, instance.problem.source_order
        shape = instance.problem.rates.shape
        self._stations = np.arange(shape[0])[:, None]
        self.action_space = spaces.Box(-1.0, 1.0, shape, np.float32)
        self.observation_space = spaces.Dict(  # type: ignore[assignment]
            contents=spaces.Box(0.0, 1.0, shape, np.float32),
            demand=spaces.Box(0.0, _ANY_COUNT, shape, np.float32),
            latest=spaces.Box(0.0, _ANY_COUNT, shape, np.float32),
            sizes=spaces.Box(0.0, 1.0, shape[1:], np.float32),
        )

    @property
    def problem(self) -> Problem:
        """This episode's sizes, capacities, hops and labels. Its rates are 0, since nobody is told them."""
        return replace(self._instance.problem, rates=np.zeros(self._loop.held.shape))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """`seed` replaces the scenario's. Without one, later episodes draw theirs from the first."""
        scenario = self._instance.scenario
        if seed is not None and not (isinstance(seed, int | np.integer) and 0 <= seed <= MOST_SEED):
            raise InputError(f"a seed is a whole number from 0 to {MOST_SEED}, not {quoted(seed)}")
        if seed is None and not self._started:
            seed = scenario.seed
        super().reset(seed=None if seed is None else int(seed))
        if seed is None:  # A trace is not read again for every episode.
            seed = scenario.seed if scenario.workload.trace else int(self.np_random.integers(MOST_SEED))
        if seed != scenario.seed:
            self._instance = build_instance(replace(scenario, seed=int(seed)), network=self._instance.network)
        self._loop, self._started = PeriodLoop(self._instance), True
        return observe(self._loop, self._instance.problem), {"seed": int(seed)}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        loop, problem = self._loop, self._instance.problem
        if not self._started or loop.finished:
            raise gymnasium.error.ResetNeeded("no episode is under way: call reset()")
        change = loop.serve_period(placed_by_scores(loop, problem, action))
        moved = float(change.fetched @ problem.hops[change.caches, change.sources])
        sources, asked = first_holders(self._source_order, loop.held > 0), loop.memory.latest
        served = float((asked * problem.sizes * problem.hops[self._stations, sources]).sum())
        info = {
            "requests": int(asked.sum()),
            "hits": int(asked[sources < len(sources)].sum()),
            "requested_bytes": float(asked.sum(axis=0) @ problem.sizes),
            "served_byte_hops": served,
            "moved_byte_hops": moved,
        }
        # Demand would go on after the replay, so its end is a time limit and no final state.
        return observe(loop, problem), -(served + moved), False, loop.finished, info
