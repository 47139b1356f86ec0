"""Forecasts demand from the requests seen so far.

It keeps decayed counts of (station, item) under several half-lives, and can pool each toward the item's total
over all stations. It goes by whichever pair of a half-life and a pooling gave recent periods the highest
likelihood before it saw them.
"""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.model.demand import Requests

HALF_LIVES = (np.inf, 64.0, 16.0, 4.0, 1.0)  # in periods; the first of each wins a tie
POOLINGS = np.array([0.5, 0.05, 0.2, 0.8, 0.95])
SCORED_PERIODS = 8  # the likelihood fades over about this many
UNSEEN = 0.1  # the chance of what was never requested, as a share of that of a single remembered request


class DemandMemory:
    def __init__(self, shape: tuple[int, ...], half_life: float | None) -> None:
        self._decays = 0.5 ** (1 / np.array(HALF_LIVES if half_life is None else [half_life]))
        self._counts = np.zeros((len(self._decays), *shape))
        self._periods = np.zeros(len(self._decays))  # how many periods each table amounts to
        self._scores = np.zeros((len(self._decays), len(POOLINGS)))
        self.latest: Floats = np.zeros(shape)  # the counts of the last period alone
        self.seen = np.zeros(shape[1], bool)  # the items that anybody has asked for

    def recall(self, past: Requests, periods_ago: Ints) -> None:
        """Takes in all that came before the replay. Only its last periods need scoring one by one."""
        recent = int(np.count_nonzero(periods_ago < SCORED_PERIODS))
        if older := len(past) - recent:
            cells, ages = self._cells(past.take(slice(older))), periods_ago[:older] - SCORED_PERIODS
            for table, decay in enumerate(self._decays):
                weights = decay ** np.arange(ages[0] + 1)
                self._counts[table].flat = np.bincount(cells, weights[ages], self.latest.size)
                self._periods[table] = weights.sum()
            self.seen[past.items[:older]] = True
        for age in np.unique(periods_ago[older:])[::-1]:
            self.add(past.take(older + np.flatnonzero(periods_ago[older:] == age)))

    def add(self, period: Requests) -> None:
        counts = np.bincount(self._cells(period), minlength=self.latest.size).reshape(self.latest.shape)
        if self._periods[0]:
            self._scores = self._scores * (1 - 1 / SCORED_PERIODS) + self._log_likelihoods(counts)
        self.latest = counts.astype(np.float64)
        self._counts *= self._decays[:, None, None]
        self._counts += self.latest
        self._periods = self._periods * self._decays + 1
        self.seen[period.items] = True

    def remembered(self) -> tuple[Floats, float]:
        """K x N requests, and the number of periods that they amount to."""
        table, pooling = divmod(int(self._scores.argmax()), len(POOLINGS))
        counts = self._counts[table]
        shares = counts.sum(axis=1) / (counts.sum() or 1)
        pooled = POOLINGS[pooling] * np.outer(shares, counts.sum(axis=0))
        return (1 - POOLINGS[pooling]) * counts + pooled, max(float(self._periods[table]), 1.0)

    def _cells(self, requests: Requests) -> Ints:
        return requests.stations.astype(np.int64) * self.latest.shape[1] + requests.items

    def _log_likelihoods(self, counts: Ints) -> Floats:
        """Items that are new to every table say nothing about any of them, and are left out."""
        stations, items = np.nonzero(counts * self.seen)
        by_station = self._counts.sum(axis=2)
        totals = by_station.sum(axis=1, keepdims=True)
        own = self._counts[:, stations, items] / totals
        pooled = by_station[:, stations] * self._counts.sum(axis=1)[:, items] / totals**2
        floor = UNSEEN / (totals.max() * len(counts))
        chances = own[:, None] + POOLINGS[:, None] * (pooled - own)[:, None]
        return np.log(chances + floor) @ counts[stations, items]
