"""Reads a table of rewards: `station,local,peer,origin`, or `station,source,reward`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from testbed.errors import InputError
from testbed.inputs.column_names import STATION_NAMES
from testbed.inputs.files.header import Layout, find_header
from testbed.inputs.files.table import Row, Table
from testbed.inputs.files.text import first_lines
from testbed.inputs.labels import Labels
from testbed.inputs.units import parse_number

SOURCE_KINDS = ("local", "peer", "origin")
BY_SOURCE = Layout(
    example="station,source,reward (or station,local,peer,origin)",
    names={"station": STATION_NAMES, "source": "source from", "reward": "reward value profit"},
    required=("station", "source", "reward"),
    numeric=("reward",),
)
BY_KIND = Layout(
    example="station,local,peer,origin",
    names={"station": STATION_NAMES} | {kind: f"{kind}(_reward)?" for kind in SOURCE_KINDS},
    required=("station", "local"),
    numeric=SOURCE_KINDS,
)

Source = int | str  # the number of another station, or one of SOURCE_KINDS


@dataclass(frozen=True)
class RewardTable:
    """Both dicts are keyed by the number of the requesting station, and the source that serves it."""

    rewards: dict[tuple[int, Source], float]
    lines: dict[tuple[int, Source], int]
    notes: list[str]


def read_rewards(path: Path, stations: Labels) -> RewardTable:
    table = Table(path, BY_KIND if find_header(first_lines(path), BY_KIND) else BY_SOURCE)
    table.note_unused_columns()
    found = RewardTable({}, {}, table.notes)
    for row in table:
        station = row.read("station", stations.number)
        for source, role in _sources_in(row, station, stations):
            if (first := found.lines.setdefault((station, source), row.line)) != row.line:
                raise row.error(f"this reward was given in line {first} already")
            found.rewards[station, source] = row.read(role, partial(parse_number, mark=table.mark))
    if not found.rewards:
        raise InputError("has no rows", path)
    return found


def _sources_in(row: Row, station: int, stations: Labels) -> list[tuple[Source, str]]:
    """The sources that a row gives a reward for, each with the role of the reward's column."""
    if "source" not in row.values:
        return [(kind, kind) for kind in SOURCE_KINDS if row.values.get(kind)]
    word = row.text("source").lower()
    if word in SOURCE_KINDS and stations.find(word) is None:
        return [(word, "reward")]
    source = row.read("source", stations.number)
    return [("local" if source == station else source, "reward")]
