"""Demand that changes with time: items that are born and fade, and a daily cycle among the stations.

The first is the shot-noise model (Traverso and others, CCR 2013). Station s asks for item i at time t with an
intensity of rates[s, i] x life(t - the birth of i) x cycle(t - the peak of s). The replay starts at time 0.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from testbed.errors import InputError
from testbed.model.arrays import Floats
from testbed.model.demand import Requests

DAY = 86_400.0
OLDEST = 5.0  # An item dies at this many lifetimes, by when it would have had 99.95% of its requests.
_LEAST_BATCH = 10_000
# The share of an item's requests that come before each age, in lifetimes: a gamma law of shape 2 and mean 1.
_AGES = np.linspace(0, OLDEST, 10_001)
_SPENT = 1 - (1 + 2 * _AGES) * np.exp(-2 * _AGES)


@dataclass(frozen=True, eq=False)
class ShotNoise:
    lifetime: float  # the mean age of an item when it is requested
    births: Floats

    @classmethod
    def drawn(
        cls, lifetime: float, items: int, start: float, end: float, generator: np.random.Generator
    ) -> ShotNoise:
        """Births begin early enough that items of every age are alive at the `start`."""
        return cls(lifetime, generator.uniform(start - OLDEST * lifetime, end, items))

    def intensities(self, time: float) -> Floats:
        """Of each item, up to a common factor."""
        ages = np.maximum(time - self.births, 0) / self.lifetime
        return np.where(ages < OLDEST, ages * np.exp(-2 * ages), 0)

    def spent(self, time: float) -> Floats:
        return np.interp((time - self.births) / self.lifetime, _AGES, _SPENT)


@dataclass(frozen=True, eq=False)
class DailyCycle:
    swing: float  # a station's load goes from 1 - swing to 1 + swing times its mean
    peaks: Floats  # each station's busiest time of the day

    @classmethod
    def drawn(cls, swing: float, stations: int, generator: np.random.Generator) -> DailyCycle:
        """The peaks are spread evenly over the day, so that load moves and its total changes little."""
        return cls(swing, (generator.permutation(stations) + generator.random()) * DAY / stations)

    def load(self, since_peak: Floats) -> Floats:
        return 1 + self.swing * np.cos(2 * np.pi * since_peak / DAY)

    def highest_loads(self, start: float, end: float) -> Floats:
        at_ends = np.maximum(self.load(start - self.peaks), self.load(end - self.peaks))
        return np.where((self.peaks - start) % DAY <= end - start, 1 + self.swing, at_ends)


@dataclass(frozen=True, eq=False)
class ChangingDemand:
    rates: Floats
    cycle: DailyCycle
    shots: ShotNoise | None  # None: every item lives for ever

    def rates_at_start(self) -> Floats:
        """Each item is as popular as at time 0, and each station at its mean load. The total stays."""
        if self.shots is None:
            return self.rates
        return _shares(self.rates * self.shots.intensities(0), "when the replay starts") * self.rates.sum()

    def draw(self, count: int, start: float, end: float, generator: np.random.Generator) -> Requests:
        """A Poisson process that is known to have `count` requests. Their times count from the `start`."""
        if not count:
            return Requests(np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))
        # Requests are proposed at each station's highest load, and thinned to its load at their time.
        highest, shots = self.cycle.highest_loads(start, end), self.shots
        weights = self.rates * highest[:, None]
        if shots:
            first, last = shots.spent(start), shots.spent(end)
            weights *= last - first
        chances = _shares(weights, "in the warm-up or the replay").ravel()
        batches, missing = [], count
        while missing:
            cells = generator.choice(len(chances), max(missing, _LEAST_BATCH), p=chances)
            stations, items = np.divmod(cells, weights.shape[1])
            if shots:
                ages = np.interp(generator.uniform(first[items], last[items]), _SPENT, _AGES)
                times = shots.births[items] + ages * shots.lifetime
            else:
                times = generator.uniform(start, end, len(cells))
            loads = self.cycle.load(times - self.cycle.peaks[stations])
            kept = np.flatnonzero(generator.random(len(cells)) * highest[stations] <= loads)[:missing]
            batches.append((stations[kept].astype(np.int32), items[kept].astype(np.int32), times[kept]))
            missing -= len(kept)
        stations, items, times = map(np.concatenate, zip(*batches, strict=True))
        return Requests(stations, items, np.clip(times - start, 0, end - start)).take(np.argsort(times))


def _shares(weights: Floats, when: str) -> Floats:
    if not weights.any():
        raise InputError(f"no item is alive {when}: lengthen workload.lifetime, or give more items")
    return weights / weights.sum()
