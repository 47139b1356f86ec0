"""Hash routing (Ross, IEEE Network 1997): each item is cached at one home station, which serves everyone."""

from __future__ import annotations

import hashlib

import numpy as np

from testbed.model.arrays import Indices
from testbed.model.problem import Problem
from testbed.schemes.online import StrategyScheme
from testbed.schemes.policies import lru
from testbed.schemes.scheme import Look


def hashed_homes(problem: Problem) -> Indices:
    """A home for each item, from its name alone. Stations get items in proportion to their capacities."""
    digests = b"".join(
        hashlib.blake2b(item.encode(errors="backslashreplace"), digest_size=4).digest()
        for item in problem.items
    )
    weights = problem.capacities if problem.capacities.any() else np.ones(len(problem.stations))
    ends = np.cumsum(weights, dtype=np.float64)
    places = np.frombuffer(digests, "<u4") / 2**32 * ends[-1]
    return np.searchsorted(ends, places, side="right").astype(np.int32)


SCHEME = StrategyScheme(
    name="hash",
    summary="each item is cached at one home station",
    look=Look("#d9488f"),
    released_first=True,
    eviction=lru.SCHEME.eviction,
    homes=hashed_homes,
)
