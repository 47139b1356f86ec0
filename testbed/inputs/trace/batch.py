"""What every trace format hands on: requests in batches, and a count of what it left out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from testbed.inputs.files.stream import OnProgress
from testbed.inputs.labels import Labels

UNREADABLE = "unreadable"
NOT_GET = "not GET"
NOT_200 = "status not 200"
NO_SIZE = "no size"

# A time in seconds (NaN when unknown), a client or station ("" when none), an item and its size.
Record = tuple[float, str, str | int, int]
Batch = Sequence[Record]


@dataclass
class Reading:
    """One pass over a trace: what the format needs to know, and what it finds out."""

    path: Path
    stations: Labels | None = None  # None accepts any
    mapped: dict[str, str] = field(default_factory=dict)  # the scenario's columns
    prefers_clients: bool = False
    on_progress: OnProgress | None = None

    owner: str | None = None  # "station" or "client": what the records name
    columns: dict[str, str] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(default_factory=dict)  # a line, for each reason
    notes: list[str] = field(default_factory=list)

    def skip(self, reason: str, line: int) -> None:
        self.skipped[reason] += 1
        self.first_skipped.setdefault(reason, line)

    def note(self, line: str) -> None:
        if line not in self.notes:
            self.notes.append(line)
