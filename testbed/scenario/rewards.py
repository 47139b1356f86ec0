"""The paper's rewards for a request: R_i (own cache), R_i^k (a peer) and R_i^{K+1} (the origin)."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from testbed.errors import InputError, quoted
from testbed.inputs.labels import Labels
from testbed.inputs.rewards import SOURCE_KINDS, Source, read_rewards
from testbed.model.arrays import Floats
from testbed.model.settings import Scenario
from testbed.scenario.stations import by_station, placed


def build_rewards(
    scenario: Scenario, stations: Labels, notes: list[str], without_users: int = 0
) -> Floats | None:
    """A row for each station and a column for each source, with the origin last. None if no reward is set.

    The file overrides the other keys. What its reader had to assume is added to `notes`.
    """
    settings, count = scenario.rewards, len(stations.labels)
    if all(value is None for value in vars(settings).values()):
        return None
    rewards = np.full((count, count + 1), np.nan)
    rewards[:, count] = 0
    for kind in SOURCE_KINDS:
        if (given := getattr(settings, kind)) is not None:
            with placed(scenario, f"rewards.{kind}"):
                for station, value in enumerate(by_station(given, stations)):
                    if value is not None:
                        rewards[station, _columns(kind, station, count)] = value
    lines = {}
    if settings.file is not None:
        table = read_rewards(settings.file, stations)
        notes += table.notes
        lines = table.lines
        # A named peer overrides `peer`, wherever its row stands, so named peers come last.
        for station, source in sorted(table.rewards, key=lambda pair: isinstance(pair[1], int)):
            rewards[station, _columns(source, station, count)] = table.rewards[station, source]
    rewards[count - without_users :] = 0  # these caches ask for nothing
    with placed(scenario, "rewards"):
        _check(rewards, stations, settings.file, lines)
    return rewards


def _columns(source: Source, station: int, count: int) -> list[int]:
    """The columns of the reward matrix that a source stands for, in this station's row."""
    if isinstance(source, int):
        return [source]
    if source == "peer":
        return [other for other in range(count) if other != station]
    return [station if source == "local" else count]


def _check(
    rewards: Floats, stations: Labels, path: Path | None, lines: Mapping[tuple[int, Source], int]
) -> None:
    """Every reward must be set. A station always prefers its own cache, so no source may pay more."""
    missing = np.isnan(rewards)
    wrong = np.argwhere(missing if missing.any() else rewards > np.diagonal(rewards)[:, None])
    if not len(wrong):
        return
    station, source = map(int, wrong[0])
    kind = "local" if source == station else "origin" if source == len(rewards) else "peer"
    name = quoted(stations.labels[station])
    reward = f"{kind} reward" + (f" from {quoted(stations.labels[source])}" if kind == "peer" else "")
    if missing.any():
        raise InputError(f"station {name} has no {reward}: set rewards.{kind}", path)
    line = lines.get((station, source)) or lines.get((station, kind)) or lines.get((station, "local"))
    cause = f"station {name}: the {reward} ({rewards[station, source]:g}) is above the local one"
    raise InputError(f"{cause} ({rewards[station, station]:g})", path if line else None, line)
