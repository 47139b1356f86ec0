"""A scheme of your own: `cellcache simulate --scheme own_scheme:most_popular`, from this folder."""

import numpy as np
from numpy.typing import NDArray

from cellcache import Problem


def most_popular(problem: Problem) -> NDArray[np.bool_]:
    """Each station holds the items that its own users ask for most, while they fit."""
    stored = np.zeros(problem.rates.shape, dtype=bool)
    for station, capacity in enumerate(problem.capacities):
        ranking = np.argsort(-problem.rates[station])
        stored[station, ranking[np.cumsum(problem.sizes[ranking]) <= capacity]] = True
    return stored
