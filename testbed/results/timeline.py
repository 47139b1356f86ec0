"""How hit ratios and hops change over a replay."""

from __future__ import annotations

import numpy as np

from testbed.results.files import plain
from testbed.results.request_totals import RequestTotals
from testbed.results.schema import Timeline


def describe_timeline(totals: RequestTotals) -> Timeline | None:
    if not totals.count:
        return None
    starts, requests = totals.edges[:-1], np.diff(totals.edges)
    succeeded, hits, local_hits, requested, hit_bytes, delivered, for_requests = totals.windows.T
    moved = totals.moved_byte_hops(starts)
    byte_hops = for_requests + moved
    return {
        "first_request": starts.tolist(),
        "requests": requests.tolist(),
        "failed": (requests - succeeded).astype(int).tolist(),
        "hit_ratio": (hits / requests).tolist(),
        "local_hit_ratio": (local_hits / requests).tolist(),
        "byte_hit_ratio": (hit_bytes / requested).tolist(),
        "mean_hops": [
            float(hops / size) if size > 0 else None for hops, size in zip(byte_hops, delivered, strict=True)
        ],
        "byte_hops": [plain(hops) for hops in byte_hops],
        "moved_byte_hops": [plain(hops) for hops in moved],
    }
