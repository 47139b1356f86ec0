"""How hit ratios and hops change over a replay."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Floats
from testbed.results.files import plain
from testbed.results.request_totals import RequestTotals
from testbed.results.schema import Timeline

# Ties are judged over the windows, which takes some twenty of them, however short.
LEAST_WINDOWS, MOST_WINDOWS = 20, 50
USUAL_REQUESTS = 20  # the least in a window, where the replay is long enough


def describe_timeline(totals: RequestTotals) -> Timeline | None:
    """The windows depend only on the number of requests, so those of two schemes pair up."""
    count = len(totals.sizes)
    if not count:
        return None
    windows = min(max(count // USUAL_REQUESTS, LEAST_WINDOWS), MOST_WINDOWS, count)
    edges = np.arange(windows + 1) * count // windows
    requests = np.diff(edges)

    def summed(values: NDArray) -> Floats:
        return np.add.reduceat(values, edges[:-1], dtype=np.float64)

    moved = totals.moved_byte_hops(edges[:-1])
    byte_hops = summed(totals.byte_hops) + moved
    return {
        "first_request": edges[:-1].tolist(),
        "requests": requests.tolist(),
        "failed": (requests - summed(totals.succeeded)).astype(int).tolist(),
        "hit_ratio": (summed(totals.hits) / requests).tolist(),
        "local_hit_ratio": (summed(totals.local_hits) / requests).tolist(),
        "byte_hit_ratio": (summed(totals.hit_bytes) / summed(totals.sizes)).tolist(),
        "mean_hops": [
            float(hops / size) if size > 0 else None
            for hops, size in zip(byte_hops, summed(totals.delivered), strict=True)
        ],
        "byte_hops": [plain(hops) for hops in byte_hops],
        "moved_byte_hops": [plain(hops) for hops in moved],
    }
