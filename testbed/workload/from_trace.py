"""A trace as a workload: its requests given to stations, and split into training, warm-up and replay."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from testbed.errors import InputError, located
from testbed.inputs.clients import ClientTable, hashed_station
from testbed.inputs.trace.trace import Trace
from testbed.model.arrays import Floats, Indices
from testbed.model.deferred import later, unread
from testbed.model.demand import Requests, Workload
from testbed.model.progress import Progress
from testbed.model.settings import Scenario, WorkloadSettings
from testbed.workload.item_sizes import completed_sizes
from testbed.workload.synthetic import with_demand_error

# The random stream that gives stations to requests with no owner. Synthetic workloads use other numbers.
STATION_STREAM = 100


def trace_workload(trace: Trace, scenario: Scenario, stations: Sequence[str], progress: Progress) -> Workload:
    settings = scenario.workload
    if scenario.emulation.speed is not None and trace.times is None:
        cause = "has no usable times, which emulation.speed needs: set emulation.rate instead"
        raise InputError(cause, trace.source)
    of_owners = owner_stations(trace, stations, settings, progress)
    if of_owners is None:
        generator = np.random.default_rng([scenario.seed, STATION_STREAM])
        of_requests = generator.integers(len(stations), size=len(trace.item_numbers), dtype=np.int32)
    else:
        of_requests = of_owners[trace.owner_numbers]
    requests = Requests(of_requests, trace.item_numbers, trace.times)
    with located(trace.source):
        counted, warmup, replayed = _split(len(requests), settings)
    measured = requests.take(replayed)
    if measured.times is not None and measured.times[0]:
        measured = Requests(measured.stations, measured.items, measured.times - measured.times[0])
    sizes, notes = completed_sizes(trace.sizes, lambda: trace.items, scenario)
    for note in notes:
        progress.warn(f"{trace.name}: {note}")
    return Workload(
        items=unread(trace, "items"),
        sizes=sizes,
        rates=later(_rates, requests.take(counted), (len(stations), len(sizes)), scenario),
        warmup=requests.take(warmup),
        requests=measured,
        skipped=trace.skipped,
        rates_count_measured_requests=settings.train is None,
        training=None if settings.train is None else requests.take(counted),
    )


def owner_stations(
    trace: Trace, stations: Sequence[str], settings: WorkloadSettings, progress: Progress
) -> Indices | None:
    """The number of the station of each of the trace's owners, or None if the trace names no owners."""
    if settings.clients is not None and trace.owner_role != "client":
        raise InputError(
            "names no clients, so workload.clients cannot apply (see workload.columns)", trace.source
        )
    if trace.owner_role is None:
        return None
    if trace.owner_role == "station":
        numbers = {station: number for number, station in enumerate(stations)}
        return np.array([numbers[owner] for owner in trace.owners], np.int32)
    listed: list[int | None] = [None] * len(trace.owners)
    if settings.clients is not None:
        table = ClientTable(settings.clients, stations)
        for note in table.notes:
            progress.warn(f"{settings.clients.name}: {note}")
        listed = [table.station(client) for client in trace.owners]
        if (unlisted := listed.count(None)) == len(listed):
            raise InputError("none of its clients is in the table of workload.clients", trace.source)
        if unlisted:
            progress.warn(
                f"{trace.name}: {unlisted:,} of {len(listed):,} clients are not in workload.clients, "
                "and go by hash"
            )
    chosen = [
        hashed_station(client, len(stations)) if station is None else station
        for client, station in zip(trace.owners, listed, strict=True)
    ]
    return np.array(chosen, np.int32)


def _split(total: int, settings: WorkloadSettings) -> tuple[slice, slice, slice]:
    """The requests that make the rates, those that warm online caches, and those that are measured."""

    def length(key: str, part: float) -> int:
        requests = round(part * total if part < 1 else part)
        if requests >= total:
            raise InputError(f"workload.{key} leaves none of its {total:,} requests to replay")
        return requests

    warmup = None if settings.warmup is None else length("warmup", settings.warmup)
    if settings.train is None:
        return slice(warmup, None), slice(warmup or 0), slice(warmup, None)
    train = length("train", settings.train)
    if not train:
        raise InputError(f"workload.train takes none of its {total:,} requests")
    if warmup is not None and warmup > train:
        raise InputError("workload.warmup is longer than workload.train, whose end it is taken from")
    return slice(train), slice(0 if warmup is None else train - warmup, train), slice(train, None)


def _rates(requests: Requests, shape: tuple[int, int], scenario: Scenario) -> Floats:
    rates = np.zeros(shape)
    np.add.at(rates, (requests.stations, requests.items), 1.0)
    return with_demand_error(rates, scenario)
