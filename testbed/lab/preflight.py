"""The scale of a run, and whether the run fits on this machine."""

from __future__ import annotations

import math
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from testbed.bootstrap.machine import PROMPT_TOOLS, install_advice, missing_tools, require_lab
from testbed.cache.bodies import MEMORY
from testbed.coding.codes import make_code
from testbed.inputs.units import format_size
from testbed.lab.network.addresses import MAX_ITEMS
from testbed.lab.processes.daemons import LabError
from testbed.model.arrays import Ints
from testbed.model.instance import Instance

MAX_SWITCHES = 1000
MAX_RULES = 2_000_000  # above this, a station gets rules only for the items that its users want
_TRAFFIC = 500e6  # The automatic scale aims to send fewer bytes than this for each scheme.
_LEAST_MEAN = 10e3  # It keeps the mean request above this size, or headers would swamp the payload.
# The bytes of memory that each part of a lab takes, as measured in runs.
_BASE, _A_STATION, _A_SWITCH, _A_RULE, _A_REQUEST = 500e6, 22e6, 3e6, 1500, 400


def choose_scale(instance: Instance) -> float:
    """Returns the scenario's scale or, if it sets none, the largest power of ten that keeps the run short."""
    if instance.scenario.emulation.scale is not None:
        return instance.scenario.emulation.scale
    sizes = instance.workload.sizes.astype(np.float64)
    requested = sizes[instance.workload.requests.items]
    traffic = requested.sum() + np.minimum(instance.problem.capacities, sizes.sum()).sum()
    short = math.floor(math.log10(_TRAFFIC / max(traffic, 1.0)))
    clear = math.ceil(math.log10(_LEAST_MEAN / requested.mean())) if len(requested) else short
    return 10.0 ** min(0, max(short, clear))


def sent_sizes(sizes: Ints, scale: float) -> Ints:
    return sizes if scale == 1 else np.maximum(1, np.rint(sizes * scale)).astype(np.int64)


@dataclass(frozen=True)
class FreeSpace:
    memory: float
    disk: float  # in the temporary folder
    disk_is_memory: bool = False


def check_machine(instance: Instance) -> None:
    require_lab()
    if instance.scenario.emulation.capture:
        require_tcpdump()
    make_code(instance.scenario.coding.code, 2, 2)
    check_fit(instance, _free_space())


def require_tcpdump() -> None:
    if missing := missing_tools({"tcpdump": PROMPT_TOOLS["tcpdump"]}):
        raise LabError(f"packet captures need tcpdump. Fix: {install_advice(missing)}")


def check_fit(instance: Instance, room: FreeSpace) -> None:
    switches, items = len(instance.network.backhaul.nodes), len(instance.workload.sizes)
    for count, limit, what in ((switches, MAX_SWITCHES, "switches"), (items, MAX_ITEMS, "items")):
        if count > limit:
            raise LabError(f"the lab takes {limit:,} {what}, and this scenario has {count:,}; use `simulate`")
    scale = choose_scale(instance)
    if (shortage := _shortage(instance, scale, room)) is None:
        return
    smaller = (10.0**-power for power in range(1, 13) if 10.0**-power < scale)
    fitting = next((each for each in smaller if _shortage(instance, each, room) is None), None)
    advice = (
        f"add --set emulation.scale={fitting:g}"
        if fitting
        else "use fewer stations or requests, or `simulate`"
    )
    raise LabError(f"at scale {scale:g} this run needs {shortage}: {advice}")


def _shortage(instance: Instance, scale: float, room: FreeSpace) -> str | None:
    problem, stations = instance.problem, len(instance.network.stations)
    sizes = problem.sizes.astype(np.float64)
    held = np.minimum(problem.capacities, sizes.sum())
    disk = (held.sum() + stations * sizes.max()) * scale  # each cache may also be relaying a miss
    rules = stations * min(len(sizes), held.sum() / np.median(sizes))
    memory = _BASE + _A_STATION * stations + _A_SWITCH * len(instance.network.backhaul.nodes)
    memory += _A_RULE * min(rules, MAX_RULES) + _A_REQUEST * len(instance.workload.requests)
    memory += np.minimum(held * scale, MEMORY).sum() + (disk if room.disk_is_memory else 0)
    memory += 4 * sizes.max() * scale  # a coded item is encoded and decoded in memory
    if disk > room.disk:
        place = f"{tempfile.gettempdir()} (TMPDIR)"
        return f"about {format_size(disk)} in {place}, which has {format_size(room.disk)} free"
    if memory > room.memory:
        return f"about {format_size(memory)} of memory, and {format_size(room.memory)} is free"
    return None


def _free_space() -> FreeSpace:
    lines = dict(line.split(":") for line in Path("/proc/meminfo").read_text().splitlines())
    memory = sum(int(lines[name].split()[0]) * 1024.0 for name in ("MemAvailable", "SwapFree"))
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (limit := container.read_text().strip()).isdigit():
        memory = min(memory, int(limit))
    folder = Path(tempfile.gettempdir()).resolve()
    mounts = {row[1]: row[2] for row in map(str.split, Path("/proc/mounts").read_text().splitlines())}
    kind = next((mounts[str(place)] for place in (folder, *folder.parents) if str(place) in mounts), "")
    return FreeSpace(memory, shutil.disk_usage(folder).free, kind == "tmpfs")
