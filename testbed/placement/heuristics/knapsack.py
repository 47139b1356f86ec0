"""The 0-1 knapsack, by dynamic programming outward from the first item that the greedy fill leaves out."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Floats, Ints
from testbed.placement.kernels import kernel

WORD = 62  # stages whose decisions share one integer


@dataclass(frozen=True, eq=False)
class Packing:
    chosen: Ints
    profit: float
    shortfall: float  # proven: no packing earns more than profit + shortfall
    price: float  # what one more byte of room would earn, were items divisible


def pack(
    profits: Floats,
    sizes: Ints,
    room: int,
    *,
    slack: float = 0.0,
    epsilon: float = 0.0,
    states: int | None = None,
    deadline: float = math.inf,
) -> Packing:
    """A packing within `slack` plus `epsilon` times the optimum. Sizes are exact integers.

    With `epsilon`, profits are scaled to a unit, and of the states within one unit only the lightest lives.
    The table is then polynomial in n and 1 / epsilon. Beyond `states` states the unit is
    made coarser than was asked, and the shortfall says what that may have cost. It does so too
    if `deadline`, on the monotonic clock, ends the work.
    """
    wanted = np.flatnonzero(profits > 0)
    density = profits[wanted] / sizes[wanted]
    fits = sizes[wanted] <= room
    order = np.argsort(-density[fits], kind="stable")
    items = wanted[fits][order]
    divisor = int(np.gcd.reduce(sizes[items])) or 1
    values, weights = profits[items], sizes[items] // divisor
    filled = np.cumsum(weights)
    split = int(np.searchsorted(filled, room // divisor, side="right"))
    if split == len(items):
        return Packing(items, float(values.sum()), 0.0, float(density[~fits].max(initial=0)))
    greedy = float(values[:split].sum())
    allowed = epsilon * max(greedy, values.max()) / 2
    slack = slack + allowed + 1e-13 * greedy
    left = room // divisor - int(filled[split - 1])
    table = _Table(values, weights, split, left, slack, allowed / len(items), states)
    taken = np.arange(len(items)) < split
    taken[table.run(deadline)] ^= True
    price = values[split] / sizes[items[split]]
    return Packing(items[taken], float(values[taken].sum()), table.shortfall, float(price))


class _Table:
    """States are changes to the greedy fill: the room left, the profit gained, and the decisions made."""

    def __init__(
        self,
        values: Floats,
        weights: Ints,
        split: int,
        left: int,
        slack: float,
        unit: float,
        most: int | None,
    ) -> None:
        self._items = (values, weights, split, left)
        self._limits = (slack, unit, most or 2**62)
        self.shortfall = 0.0

    def run(self, deadline: float) -> list[int]:
        """The items to take out of the greedy fill or to put in."""
        values, weights, split, left = self._items
        # The best gain, the highest bound among the states dropped, and the profit lost to scaling.
        gains = np.zeros(3)
        cursor = np.array([split - 1, split, 0, 0, 0])  # next out, next in, best's parent, decisions, is new
        states, profits = np.array([[left, 0, 0]]), np.zeros(1)
        history: list[tuple[Ints, Ints]] = []
        best = (0, 0, 0)
        while len(states) and (cursor[0] >= 0 or cursor[1] < len(values)):
            if time.monotonic() > deadline:
                gains[1] = np.inf
                break
            stages, cursor[4] = np.zeros(WORD, np.int64), 0
            states, profits = _advance(*self._items, *self._limits, gains, cursor, stages, states, profits)
            history.append((stages, states[:, 1:].copy()))
            if cursor[4]:
                best = (len(history), int(cursor[2]), int(cursor[3]))
            states[:, 1], states[:, 2] = np.arange(len(states)), 0
        divisible = left * (values[split] / weights[split])
        self.shortfall = float(max(min(max(gains[1], gains[0]) + gains[2], divisible) - gains[0], 0))
        flipped: list[int] = []
        words, parent, decisions = best
        for word in reversed(range(words)):
            flipped += [int(history[word][0][bit]) for bit in range(WORD) if decisions >> bit & 1]
            if word:
                parent, decisions = history[word - 1][1][parent].tolist()
        return flipped


@kernel
def _advance(
    values: Floats,
    weights: Ints,
    split: int,
    first_left: int,
    slack: float,
    unit: float,
    most: int,
    gains: Floats,
    cursor: Ints,
    stages: Ints,
    states: NDArray[np.int64],
    profits: Floats,
) -> tuple[Ints, Floats]:
    """Decide up to WORD more items. States stay sorted by falling room and rising profit."""
    rate, count, stage = values[split] / weights[split], len(profits), 0
    while count and stage < WORD and (cursor[0] >= 0 or cursor[1] < len(values)):
        adding = cursor[0] < 0 or (cursor[1] < len(values) and cursor[1] - split <= split - 1 - cursor[0])
        item = cursor[1] if adding else cursor[0]
        cursor[1 if adding else 0] += 1 if adding else -1
        hope = first_left * rate - abs(values[item] - weights[item] * rate)
        if hope <= gains[0] + slack:
            gains[1] = max(gains[1], hope)
            continue
        value, weight = (values[item], weights[item]) if adding else (-values[item], -weights[item])
        # Room can still be filled at one rate, and an overflow must be cleared at a higher one.
        fill = values[cursor[1]] / weights[cursor[1]] if cursor[1] < len(values) else 0.0
        clear = values[cursor[0]] / weights[cursor[0]] if cursor[0] >= 0 else np.inf
        step = unit if count <= most else max(unit, 2 * (profits[count - 1] - profits[0]) / most)
        merged, earned = np.empty((2 * count, 3), np.int64), np.empty(2 * count)
        kept = changed = size = 0
        last, lost = -np.inf, 0.0
        while kept < count or changed < count:
            change = kept == count
            if kept < count and changed < count:
                ahead = states[changed, 0] - weight - states[kept, 0]
                change = ahead > 0 or (ahead == 0 and profits[changed] + value > profits[kept])
            source = changed if change else kept
            left, profit, decisions = states[source, 0], profits[source], states[source, 2]
            if change:
                left, profit, decisions = left - weight, profit + value, decisions | 1 << stage
                changed += 1
            else:
                kept += 1
            if left >= 0 and profit > gains[0]:
                gains[0], cursor[2], cursor[3], cursor[4] = profit, states[source, 1], decisions, 1
            if profit <= last:
                continue
            hope = profit + left * (fill if left >= 0 else clear)
            if hope <= gains[0] + slack:
                gains[1] = max(gains[1], hope)
            elif step > 0 and size and np.floor(profit / step) == np.floor(last / step):
                lost = max(lost, profit - last)
            else:
                merged[size, 0], merged[size, 1], merged[size, 2] = left, states[source, 1], decisions
                earned[size] = last = profit
                size += 1
        gains[2] += lost
        states, profits, count, stages[stage] = merged, earned, size, item
        stage += 1
    return states[:count], profits[:count]
