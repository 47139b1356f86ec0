"""The paper's rewards for a request: R_i (own cache), R_i^k (a peer) and R_i^{K+1} (the origin)."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np

from testbed.errors import InputError, quoted
from testbed.inputs.column_names import STATION_NAMES
from testbed.inputs.files.header import Layout, find_header
from testbed.inputs.files.table import Row, Table
from testbed.inputs.files.text import first_lines
from testbed.inputs.labels import Labels
from testbed.inputs.units import parse_number
from testbed.model.arrays import Floats
from testbed.model.settings import Scenario
from testbed.scenario.stations import by_station, placed

KINDS = ("local", "peer", "origin")
BY_SOURCE = Layout(
    example="station,source,reward (or station,local,peer,origin)",
    names={"station": STATION_NAMES, "source": "source from", "reward": "reward value profit"},
    required=("station", "source", "reward"),
    numeric=("reward",),
)
BY_KIND = Layout(
    example="station,local,peer,origin",
    names={"station": STATION_NAMES} | {kind: f"{kind}(_reward)?" for kind in KINDS},
    required=("station", "local"),
    numeric=KINDS,
)


def build_rewards(scenario: Scenario, stations: Labels, notes: list[str]) -> Floats | None:
    """K x (K + 1), or None when the scenario sets no reward. The file overrides the other keys."""
    settings, count = scenario.rewards, len(stations.labels)
    if all(value is None for value in vars(settings).values()):
        return None
    rewards = np.full((count, count + 1), np.nan)
    rewards[:, count] = 0
    for kind in KINDS:
        if (given := getattr(settings, kind)) is not None:
            with placed(scenario, f"rewards.{kind}"):
                for station, value in enumerate(by_station(given, stations)):
                    if value is not None:
                        rewards[station, _sources(kind, station, count)] = value
    lines = {} if settings.file is None else _read(settings.file, stations, rewards, notes)
    with placed(scenario, "rewards"):
        _check(rewards, stations, settings.file, lines)
    return rewards


def _sources(kind: str, station: int, count: int) -> list[int]:
    if kind == "peer":
        return [other for other in range(count) if other != station]
    return [station if kind == "local" else count]


def _read(
    path: Path, stations: Labels, rewards: Floats, notes: list[str]
) -> dict[tuple[int, int | str], int]:
    """Fills `rewards` in. Returns the line that gave each station's source, or kind of source."""
    table = Table(path, BY_KIND if find_header(first_lines(path), BY_KIND) else BY_SOURCE)
    table.note_unused_columns()
    lines: dict[tuple[int, int | str], int] = {}
    values = {}
    for row in table:
        station = row.read("station", stations.number)
        for source, role in _given(row, station, stations):
            if lines.setdefault((station, source), row.line) != row.line:
                raise row.error(f"this reward was given in line {lines[station, source]} already")
            values[station, source] = row.read(role, partial(parse_number, mark=table.mark))
    if not values:
        raise InputError("has no rows", path)
    # A named peer overrides `peer`, wherever its row stands.
    for (station, source), value in sorted(values.items(), key=lambda entry: isinstance(entry[0][1], int)):
        rewards[station, source if isinstance(source, int) else _sources(source, station, len(rewards))] = (
            value
        )
    notes += table.notes
    return lines


def _given(row: Row, station: int, stations: Labels) -> list[tuple[int | str, str]]:
    """The sources that a row gives a reward for, each with its column."""
    if "source" not in row.values:
        return [(kind, kind) for kind in KINDS if row.values.get(kind)]
    word = row.text("source").lower()
    if word in KINDS and stations.find(word) is None:
        return [(word, "reward")]
    source = row.read("source", stations.number)
    return [("local" if source == station else source, "reward")]


def _check(
    rewards: Floats, stations: Labels, path: Path | None, lines: Mapping[tuple[int, int | str], int]
) -> None:
    """The model has a station prefer its own cache, so no source may pay more than that."""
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
