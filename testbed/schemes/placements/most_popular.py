"""Most popular content (Bastug and others, IEEE Communications Magazine 2014), the usual baseline."""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats
from testbed.model.problem import Problem
from testbed.schemes.static import FunctionScheme, filled_in_order


def most_popular(problem: Problem) -> Floats:
    """A cache with no demand of its own goes by that of all stations. No cache takes what nobody asks for."""
    everybodys = problem.rates.sum(axis=0)
    rankings = (rates if rates.any() else everybodys for rates in problem.rates)
    orders = (np.argsort(-rates, kind="stable")[: np.count_nonzero(rates)] for rates in rankings)
    return filled_in_order(problem, orders)


SCHEME = FunctionScheme(
    name="most-popular", summary="each cache takes its own most requested items", function=most_popular
)
