"""Gives a workload a pace, which makes its scenario physical: links then have a utilisation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from testbed.model.arrays import Floats
from testbed.model.demand import Workload
from testbed.model.settings import Scenario

_STREAM = 101  # The other random streams of a workload have other numbers.


def with_pace(workload: Workload, scenario: Scenario) -> Workload:
    """By `workload.rate` if it is set, and otherwise by the requests' own times, if they span any."""
    rate, requests = scenario.workload.rate, workload.requests
    span = _span(requests.times)
    if rate is None:
        return replace(workload, request_rate=len(requests) / span) if span else workload
    if scenario.workload.trace is None:
        times = requests.times  # they were drawn at this rate
    elif requests.times is None or not span:
        generator = np.random.default_rng([scenario.seed, _STREAM])
        times = np.sort(generator.uniform(0, len(requests) / rate, len(requests)))
        workload = replace(workload, warmup=replace(workload.warmup, times=None))
    else:
        stretch, warmup = len(requests) / span / rate, workload.warmup
        times = arrival_times(requests.times) * stretch  # which keeps the trace's bursts
        if warmup.times is not None:
            workload = replace(workload, warmup=replace(warmup, times=warmup.times * stretch))
    rates = workload.rates * (rate / workload.rates.sum())
    return replace(workload, rates=rates, requests=replace(requests, times=times), request_rate=rate)


def _span(times: Floats | None) -> float:
    return 0.0 if times is None or not len(times) else float(times.max() - times[0])


def arrival_times(times: Floats) -> Floats:
    """Seconds from the first request, never falling.

    Logs are written as requests end, so their times step back a little. Their clocks are also coarse, so
    requests that share a time are spread over one tick, or they would seem to queue behind each other.
    """
    times = np.maximum.accumulate(times) - times[0]
    firsts = np.flatnonzero(np.diff(times, prepend=-1))
    if len(firsts) in (1, len(times)):
        return times
    counts, tick = np.diff(firsts, append=len(times)), np.diff(times[firsts]).min()
    return times + (np.arange(len(times)) - np.repeat(firsts, counts)) * np.repeat(tick / counts, counts)
