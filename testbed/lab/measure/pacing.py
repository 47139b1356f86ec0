"""When requests are due, and whether the machine kept up with them."""

from __future__ import annotations

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from testbed.lab.processes.daemons import Daemon, LabError
from testbed.model.arrays import Floats
from testbed.model.demand import Requests
from testbed.model.settings import Scenario

_SATURATED = 0.85
_LATE = 0.02  # seconds
_LONG_ENOUGH = 0.5  # seconds; the kernel counts processor time in hundredths


def due_times(scenario: Scenario, requests: Requests) -> Floats | None:
    """Seconds from the start for an open loop: Poisson arrivals at a rate, or a trace's own times."""
    emulation = scenario.emulation
    if emulation.rate is not None:
        return np.cumsum(
            np.random.default_rng([scenario.seed, 1]).exponential(1 / emulation.rate, len(requests))
        )
    if emulation.speed is None:
        return None
    if requests.times is None:
        raise LabError(
            "emulation.speed replays a trace's own times, and this workload has none; set emulation.rate"
        )
    # Logs are written as requests end, so their times can step back a little.
    return (np.maximum.accumulate(requests.times) - requests.times[0]) / emulation.speed


class LoadWatch:
    """Processor use from its creation to `verdict`."""

    def __init__(self, switch: Daemon | None) -> None:
        self._switch = switch
        self._start = self._sample()

    def verdict(self, lags: np.ndarray | None) -> dict[str, Any]:
        seconds, *used = (self._sample() - self._start).tolist()
        names = ("the machine's processors", "the replay process", "ovs-vswitchd")
        busiest, name = max(zip(used, names, strict=True))
        lag = 0.0 if lags is None or not len(lags) else float(np.quantile(lags, 0.99))
        cause = None
        if lag > _LATE:
            cause = f"1% of the requests left over {_LATE * 1e3:.0f} ms late"
        elif seconds > _LONG_ENOUGH and busiest / seconds > _SATURATED:
            cause = f"{name}: over {_SATURATED:.0%} busy"
        return {
            "loop": "closed" if lags is None else "open",
            "machine_limited": cause is not None,
            "cause": cause,
        }

    def _sample(self) -> Floats:
        cores = {f"cpu{core}" for core in os.sched_getaffinity(0)}
        rows = [row for row in map(str.split, Path("/proc/stat").read_text().splitlines()) if row[0] in cores]
        busy = sum(int(row[column]) for row in rows for column in (1, 2, 3, 6, 7, 8)) / os.sysconf(
            "SC_CLK_TCK"
        )
        switch = self._switch.cpu_seconds() if self._switch else 0.0
        return np.array([time.monotonic(), busy / len(cores), time.process_time(), switch])
