"""A trace once it is read, whatever it was read from."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from testbed.model.arrays import Floats, Indices, Ints
from testbed.model.deferred import deferrable


@deferrable("items")
@dataclass(frozen=True, eq=False)
class Trace:
    """A request's owner is the station or the client that made it."""

    source: Path | str  # the file, or what messages call a table in memory
    format: str
    items: tuple[str, ...]  # in the order of their first requests
    sizes: Ints  # for each item, the largest size seen, or 0 if the trace gives none
    item_numbers: Indices  # for each request, its place in `items`
    times: Floats | None  # for each request, the seconds since the first
    owner_role: str | None  # "station" or "client"; None if the trace names neither
    owners: list[str]
    owner_numbers: Indices  # for each request, its place in `owners`
    columns: dict[str, str]  # of a table, the name of each role's column
    skipped: dict[str, int]  # how many lines were left out, by reason
    notes: list[str]  # what the reader had to assume

    @property
    def name(self) -> str:
        return self.source.name if isinstance(self.source, Path) else self.source
