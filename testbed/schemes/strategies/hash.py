"""Hash routing (Ross, IEEE Network 1997): each item is cached at one home station, which serves everyone."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Sequence
from random import Random

import numpy as np

from testbed.model.arrays import Indices
from testbed.model.recipe import Recipe
from testbed.model.strategy import CacheNetwork, Strategy
from testbed.schemes.online import StrategyScheme
from testbed.schemes.scheme import Look


def hashed_homes(items: Sequence[str], capacities: Sequence[int]) -> Indices:
    """A home for each item, from its name alone. Stations get items in proportion to their capacities."""
    digests = b"".join(
        hashlib.blake2b(item.encode(errors="backslashreplace"), digest_size=4).digest() for item in items
    )
    weights = capacities if any(capacities) else [1] * len(capacities)
    ends = np.cumsum(weights, dtype=np.float64)
    places = np.frombuffer(digests, "<u4") / 2**32 * ends[-1]
    return np.searchsorted(ends, places, side="right").astype(np.int32)


class Hash(Strategy):
    def __init__(self, network: CacheNetwork, rng: Random) -> None:
        super().__init__(network, rng)
        self.homes = hashed_homes(network.items, network.capacities).data

    def serve(self, station: int, item: int) -> int:
        return self.homes[item] if self.network.holders(item) else self.network.origin

    def keep(self, station: int, item: int, server: int) -> Iterable[int]:
        return (self.homes[item],)


SCHEME = StrategyScheme(
    name="hash",
    summary="each item is cached at one home station",
    look=Look("#d9488f"),
    released_first=True,
    strategy=Recipe(Hash, twin="strategies:HASH"),
    homes=lambda problem: hashed_homes(problem.items, problem.capacities.tolist()),
)
