"""How skewed a workload is."""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats

LEAST_ITEMS = 3


def zipf_exponent(counts: Floats) -> float | None:
    """The slope of log count on log rank; None where too few items have a count.

    Each item weighs 1 / rank, so that every decade of ranks counts alike and the long tail does not decide.
    """
    ranked = np.sort(counts[counts > 0])[::-1]
    if len(ranked) < LEAST_ITEMS:
        return None
    ranks = np.arange(1.0, len(ranked) + 1)
    x, weights = np.log(ranks), 1 / ranks
    x -= np.average(x, weights=weights)
    return abs(float((weights * x) @ np.log(ranked) / ((weights * x) @ x)))
