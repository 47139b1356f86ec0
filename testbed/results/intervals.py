"""Means, with Student's 95% confidence intervals."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterable, Sequence

from testbed.results.files import Document

CONFIDENCE = 0.95


def half_width(values: Sequence[float]) -> float:
    """Of the interval round the mean of two or more values."""
    from scipy.special import stdtrit

    count = len(values)
    return float(stdtrit(count - 1, (1 + CONFIDENCE) / 2)) * statistics.stdev(values) / math.sqrt(count)


def interval(values: Sequence[float]) -> Document:
    """One value gives no interval."""
    mean, count = statistics.fmean(values), len(values)
    if count < 2:
        return {"n": count, "mean": mean, "ci95_low": None, "ci95_high": None}
    half = half_width(values)
    return {"n": count, "mean": mean, "ci95_low": mean - half, "ci95_high": mean + half}


def summarise(runs: Iterable[dict[str, Document]]) -> list[Document]:
    """From each seed's metrics by scheme, one row for each scheme and metric that any seed has."""
    samples: dict[tuple[str, str], list[float]] = {}
    for run in runs:
        for scheme, metrics in run.items():
            for metric, value in metrics.items():
                if value is not None:
                    samples.setdefault((scheme, metric), []).append(float(value))
    return [
        {"scheme": scheme, "metric": metric, **interval(values)}
        for (scheme, metric), values in samples.items()
    ]
