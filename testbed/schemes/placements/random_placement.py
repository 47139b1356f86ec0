"""Uniformly random placement (as in Blaszczyszyn and Giovanidis, ICC 2015), which ignores demand."""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats
from testbed.model.problem import Problem
from testbed.schemes.static import FunctionScheme, filled_in_order

_STREAM = 200  # The workloads' random streams have other numbers.


def random_placement(problem: Problem, seed: int = 1) -> Floats:
    generator = np.random.default_rng([seed, _STREAM])
    return filled_in_order(problem, (generator.permutation(len(problem.sizes)) for _ in problem.stations))


SCHEME = FunctionScheme(
    name="random-placement",
    summary="each cache takes items at random",
    function=random_placement,
    is_random=True,
)
