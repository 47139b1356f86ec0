"""A scheme's latencies as quantiles: the model's, and the lab's."""

from __future__ import annotations

from itertools import groupby

import numpy as np

from testbed.model.arrays import Floats
from testbed.model.outcome import Measurement
from testbed.results.metrics import NAMED_QUANTILES, set_by_links
from testbed.results.request_totals import RequestTotals
from testbed.results.schema import Latency

QUANTILES = (*(step / 100 for step in range(100)), 0.995, 0.999, 1.0)
_AGREEMENT = {"p50": 0.15, "p95": 0.25}
_LINKS_SHARE = 0.5  # of a quantile of the latencies, for it to count as set by the links


def predicted_latency(totals: RequestTotals) -> Latency | None:
    seconds = totals.predicted_latencies
    return None if seconds is None else _described(seconds, [[0.0, 1.0]])


def measured_latency(measurement: Measurement) -> Latency | None:
    served = measurement.succeeded & np.isfinite(measurement.latencies)
    seconds, of_links = measurement.latencies[served], measurement.link_seconds
    if not len(seconds):
        return None
    return _described(seconds, [] if of_links is None else _set_by_links(seconds, of_links[served]))


def disagreement(predicted: Latency | None, measured: Latency | None) -> str | None:
    """A warning, if the lab is much slower than the model at a quantile that the links set."""
    if not (predicted and measured):
        return None
    for name, value, model in (
        ("p50", measured["p50"], predicted["p50"]),
        ("p95", measured["p95"], predicted["p95"]),
    ):
        if model and value > (1 + _AGREEMENT[name]) * model and set_by_links(measured, NAMED_QUANTILES[name]):
            return (
                f"the measured {name} is {value / model - 1:.0%} above the model's; this machine's own time "
                "for each packet at each switch adds to it, so try a lower emulation.scale"
            )
    return None


def _described(seconds: Floats, stretches: list[list[float]]) -> Latency:
    values = dict(zip(QUANTILES, np.quantile(seconds, QUANTILES).round(7).tolist(), strict=True))
    return {
        "p50": values[0.5],
        "p95": values[0.95],
        "p99": values[0.99],
        "mean": round(float(seconds.mean()), 7),
        "quantiles": list(values),
        "seconds": list(values.values()),
        "set_by_links": stretches,
    }


def _set_by_links(seconds: Floats, of_links: Floats) -> list[list[float]]:
    """The stretches of quantiles of which the links' time alone would make up a large share."""
    large = np.quantile(of_links, QUANTILES) >= _LINKS_SHARE * np.quantile(seconds, QUANTILES)
    verdicts = dict(zip(QUANTILES, large.tolist(), strict=True))
    stretches = [list(run) for by_links, run in groupby(QUANTILES, verdicts.get) if by_links]
    return [[run[0], run[-1]] for run in stretches]
