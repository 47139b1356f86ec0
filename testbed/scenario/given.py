"""Inputs that are given as Python objects in place of files: a graph, and a table of requests.

A scenario keeps plain copies of them in `Scenario.given`. `write_given` turns those into files.
"""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.model.progress import Progress
from testbed.model.settings import Scenario
from testbed.output import write_text

GRAPH, REQUESTS = "topology.file", "workload.trace"
PATHS = {GRAPH: Path("inputs", "topology.json"), REQUESTS: Path("inputs", "requests.csv")}


def is_object(key: str, value: Any) -> bool:
    """Whether `value` is the input itself, and not the path of a file."""
    return key in PATHS and not isinstance(value, str | os.PathLike)


def with_objects(scenario: Scenario, objects: Mapping[str, Any]) -> Scenario:
    """The scenario with its own copies of the objects, which are given by key."""
    copies: dict[str, Any] = {}
    if GRAPH in objects:
        from testbed.inputs.topology.graph_object import copy_graph

        copies[GRAPH] = copy_graph(objects[GRAPH], scenario.places[GRAPH])
    if REQUESTS in objects:
        from testbed.inputs.trace.request_columns import copy_requests

        labels = copies[GRAPH].labels if GRAPH in copies else {}
        copies[REQUESTS] = copy_requests(
            objects[REQUESTS], scenario.places[REQUESTS], scenario.workload, labels
        )
    return replace(scenario, given=copies)


def as_written(scenario: Scenario, folder: Path) -> Scenario:
    """The scenario that reads from `folder` what this one holds in memory."""
    topology, workload = scenario.topology, scenario.workload
    if GRAPH in scenario.given:
        topology = replace(topology, file=folder / PATHS[GRAPH])
    if REQUESTS in scenario.given:
        # The written table has the usual column names, and stations in place of clients.
        workload = replace(workload, trace=folder / PATHS[REQUESTS], columns=None, clients=None)
    return replace(scenario, topology=topology, workload=workload, given={})


def write_given(scenario: Scenario, folder: Path, progress: Progress | None = None) -> Scenario:
    """Writes the inputs in memory to folder/inputs/, and returns the scenario that reads them from there.

    The written requests are those that count, up to workload.limit. Each client is replaced by its station in
    this scenario's network. What the written table no longer shows, such as skipped rows, goes to `progress`.
    """
    if not scenario.given:
        return scenario
    folder = Path(folder).absolute()
    if REQUESTS in scenario.given:
        _write_requests(scenario, folder / PATHS[REQUESTS], progress or Progress())
    if GRAPH in scenario.given:
        write_text(folder / PATHS[GRAPH], json.dumps(scenario.given[GRAPH].document, indent=1) + "\n")
    return as_written(scenario, folder)


def _write_requests(scenario: Scenario, path: Path, progress: Progress) -> None:
    from testbed.inputs.trace.read_columns import read_columns
    from testbed.scenario.network import build_network
    from testbed.scenario.requests_file import write_requests
    from testbed.workload.from_trace import owner_stations

    columns, stations = scenario.given[REQUESTS], build_network(scenario).stations
    trace, sizes = read_columns(columns, scenario.workload, stations)
    for note in [*trace.notes, *(f"skipped {reason}: {rows:,}" for reason, rows in trace.skipped.items())]:
        progress.warn(f"{trace.name}: {note}")
    numbers = owner_stations(trace, stations, scenario.workload, progress)
    write_requests(path, trace, sizes, None if numbers is None else [stations[number] for number in numbers])
