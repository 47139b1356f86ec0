"""Axes for charts. Every value lies at its true distance, and no two tick labels touch."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise

LETTER_WIDTH = 7  # generous, in the units of a chart; the reader's font is unknown
CROWDED = 0.06  # of an axis: values nearer than this are hard to tell apart


@dataclass(frozen=True)
class Axis:
    title: str
    ticks: dict[float, str]
    low: float
    high: float
    logarithmic: bool = False

    def share(self, value: float) -> float:
        """How far along the axis a value lies, from 0 to 1."""
        low, value, high = map(math.log if self.logarithmic else float, (self.low, value, self.high))
        return (value - low) / (high - low) if high > low else 0.5

    def spaced_ticks(self, length: float) -> dict[float, str]:
        """Those whose labels fit side by side along `length`. The two ends come first."""
        order, kept = sorted(self.ticks), dict[float, str]()
        for tick in (*order[:1], *order[-1:], *order[1:-1]):
            label = self.ticks[tick]
            if all(
                abs(self.share(tick) - self.share(other)) * length
                >= (len(label) + len(text) + 2) * LETTER_WIDTH / 2
                for other, text in kept.items()
            ):
                kept[tick] = label
        return kept


def linear_axis(
    title: str, low: float, high: float, label: Callable[[float], str], exact: bool = False
) -> Axis:
    """About five round ticks that enclose the range. An `exact` axis ends where the range does."""
    rough = (high - low or abs(high) or 1) / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 2.5, 5, 10) if power * factor >= rough * 0.999)
    first = math.floor(low / step + 1e-9)
    ticks = [number * step for number in range(first, max(math.ceil(high / step - 1e-9), first + 1) + 1)]
    low, high = (low, high) if exact else (ticks[0], ticks[-1])
    return Axis(title, {tick: label(tick) for tick in ticks if low <= tick <= high}, low, high)


def logarithmic_axis(title: str, low: float, high: float, label: Callable[[float], str]) -> Axis:
    """Round ticks that enclose a range of positive values."""
    factors = (1, 2, 5) if high < 1000 * low else (1,)
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    values = [factor * 10.0**power for power in powers for factor in factors]
    first = max(value for value in values if value <= low * (1 + 1e-9))
    last = min(value for value in values if value >= high * (1 - 1e-9))
    ticks = {value: label(value) for value in values if first <= value <= last}
    return Axis(f"{title} (log scale)", ticks, first, last, logarithmic=True)


def axis_of_values(title: str, ticks: Mapping[float, str]) -> Axis:
    """A tick at each of a sweep's values. The axis is logarithmic where a linear one would crowd them."""
    values = sorted(ticks)
    low, high = values[0], values[-1]
    steps = [after - before for before, after in pairwise(values)]
    if 0 < low <= high / 10 and steps[0] < min(CROWDED * (high - low), steps[-1] / 3):
        margin = (high / low) ** 0.04
        return Axis(f"{title} (log scale)", dict(ticks), low / margin, high * margin, logarithmic=True)
    margin = (high - low) * 0.04
    return Axis(title, dict(ticks), low - margin, high + margin)
