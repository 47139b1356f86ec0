"""How a file is read, as plain data for `cellcache inspect`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from testbed.errors import InputError
from testbed.inputs.demand import DEMAND, read_demand
from testbed.inputs.files.header import find_header, missing_header
from testbed.inputs.files.stream import content_suffix
from testbed.inputs.files.text import first_lines
from testbed.inputs.registry import find_format, table_layouts
from testbed.inputs.topology.formats.topo_class import NAMED_CLASS
from testbed.inputs.topology.named import matching_names
from testbed.inputs.trace.cells import TRACE
from testbed.inputs.trace.read import read_trace
from testbed.model.arrays import Floats, Ints
from testbed.model.network import node_distances
from testbed.model.progress import Progress
from testbed.model.settings import Scenario
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.scenario.network import load_backhaul
from testbed.workload.popularity import zipf_exponent
from topologies.graph import Backhaul

Summary = dict[str, Any]


def summarise(path: Path, overrides: list[str], progress: Progress) -> Summary:
    """`path` may also be a scenario, or a topohub name. `overrides` are as for a scenario."""

    def scenario(key: str) -> Scenario:
        return load_scenario(None, [f"{key}={path}", *overrides])

    if content_suffix(path) == ".toml":
        return _scenario_summary(load_scenario(path, overrides), progress)
    if not path.suffix and not path.exists() and matching_names(path.as_posix()):
        return _topology_summary("topohub", load_backhaul(scenario("topology.name")))
    if not NAMED_CLASS.fullmatch(str(path)):
        own = [override for override in overrides if "columns" in override.partition("=")[0].lower()]
        columns = load_scenario(None, [*own, f"workload.trace={path}"]).workload.columns or {}
        trace = find_format("trace", path, columns)
        if "rate" in columns or (trace and trace.layout is TRACE and _is_demand(path, columns)):
            return _demand_summary(path, scenario("workload.demand"))
        if trace:
            return _trace_summary(path, scenario("workload.trace"), progress)
    topology = find_format("topology", path)
    if topology is None:
        lines = first_lines(path)
        first, *others = table_layouts("topology")  # Of equally close layouts, the earlier one is named.
        cause = missing_header(lines, [first, *table_layouts("trace"), DEMAND, *others]).cause
        raise InputError(
            f"not recognised as a topology or a trace: {cause}. "
            "Map a trace's columns with --set workload.columns.item=NAME (and size, time, station, client)",
            path,
        )
    return _topology_summary(topology.name, load_backhaul(scenario("topology.file")))


def _is_demand(path: Path, columns: dict[str, str]) -> bool:
    lines = first_lines(path)
    as_trace = find_header(lines, TRACE, columns)
    timed = as_trace is not None and "time" in as_trace.columns
    return not timed and set(columns) <= set(DEMAND.names) and bool(find_header(lines, DEMAND, columns))


def _topology_summary(name: str, backhaul: Backhaul) -> Summary:
    return {
        "kind": "topology",
        "read_as": name,
        "nodes": len(backhaul.nodes),
        "links": len(backhaul.links),
        "stations": len(backhaul.stations or backhaul.nodes),
        "diameter": int(node_distances(backhaul).max()),
        "links_with_bandwidth": sum(link.bandwidth is not None for link in backhaul.links),
        "links_with_delay": sum(link.delay is not None for link in backhaul.links),
        "labels": list(backhaul.nodes),
        "skipped": backhaul.skipped,
        "notes": list(backhaul.notes),
    }


def _trace_summary(path: Path, scenario: Scenario, progress: Progress) -> Summary:
    trace = read_trace(
        path, scenario.workload, None, lambda *read: progress.update(f"reading {path.name}", *read)
    )
    counts = np.bincount(trace.item_numbers).astype(np.float64)
    return {
        "kind": "trace",
        "read_as": trace.format,
        "requests": len(trace.item_numbers),
        **_catalogue(trace.sizes, counts),
        "requested_bytes": int(counts @ trace.sizes),
        "items_requested_once": int(np.count_nonzero(counts == 1)),
        **({f"{trace.owner_role}s": len(trace.owners)} if trace.owner_role else {}),
        "seconds": None if trace.times is None else float(trace.times[-1]),
        "columns": trace.columns,
        "skipped": trace.skipped,
        "notes": trace.notes,
    }


def _demand_summary(path: Path, scenario: Scenario) -> Summary:
    demand = read_demand(path, None, scenario.workload.columns)
    return {
        "kind": "demand",
        "read_as": "demand table",
        "stations": len(demand.stations),
        "requests": float(demand.rates.sum()),
        **_catalogue(demand.sizes, demand.rates.sum(axis=0)),
        "skipped": demand.skipped,
        "notes": demand.notes,
    }


class _WarningsKept(Progress):
    """Hands everything on, and keeps the warnings for the summary."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.warnings: list[str] = []

    def warn(self, line: str) -> None:
        self.warnings.append(line)
        self._progress.warn(line)

    def say(self, line: str) -> None:
        self._progress.say(line)

    def update(self, task: str, done: float, total: float | None, note: str = "") -> None:
        self._progress.update(task, done, total, note)


def _scenario_summary(scenario: Scenario, progress: Progress) -> Summary:
    listener = _WarningsKept(progress)
    instance = build_instance(scenario, listener)
    workload = instance.workload
    return _topology_summary("scenario", instance.network.backhaul) | {
        "kind": "scenario",
        "stations": len(instance.network.stations),
        "gateway": instance.network.gateway,
        "cache_bytes": sum(instance.problem.capacities.tolist()),
        "requests": len(workload.requests),
        "items": len(workload.items),
        "bytes": sum(workload.sizes.tolist()),
        "skipped": instance.network.backhaul.skipped | workload.skipped,
        "notes": listener.warnings,
    }


def _catalogue(sizes: Ints, counts: Floats) -> Summary:
    exponent = zipf_exponent(counts)
    return {
        "items": len(sizes),
        "bytes": int(sizes.sum(dtype=object)),
        "zipf": None if exponent is None else round(exponent, 3),
    }
