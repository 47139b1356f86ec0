"""What the reader of a trace format is told, and what it hands on: its requests, and what it skipped."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from testbed.errors import InputError
from testbed.inputs import limits
from testbed.inputs.files.stream import OnProgress
from testbed.inputs.labels import Labels
from testbed.model.settings import WorkloadSettings

# The usual reasons to skip a line.
COMMENTS = "comments"
UNREADABLE = "unreadable"
NOT_GET = "not GET"
NOT_200 = "status not 200"
NO_SIZE = "no size"

# A request: its time in seconds (NaN if unknown), its client or station ("" if none), its item and its size.
Record = tuple[float, str, str | int, int]
Batch = Sequence[Record]


@dataclass
class Reading:
    """One pass over a trace."""

    # The format's reader is told these.
    source: Path | str  # the file, or what messages call a table in memory
    settings: WorkloadSettings
    stations: Labels | None = None  # None accepts any station
    on_progress: OnProgress | None = None

    # It fills these in.
    owner_role: str | None = None  # whether the records name a "station" or a "client"
    has_times: bool = True
    columns: dict[str, str] = field(default_factory=dict)  # of a table, the name of each role's column
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, int] = field(default_factory=dict)  # the first line skipped for each reason
    notes: list[str] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return Path(self.source)

    def skip(self, reason: str, line: int) -> None:
        self.skipped[reason] += 1
        self.first_skipped.setdefault(reason, line)

    def note(self, line: str) -> None:
        if line not in self.notes:
            self.notes.append(line)

    def skipped_by_reason(self) -> dict[str, int]:
        """The commonest reason comes first."""
        return dict((+self.skipped).most_common())

    def check_skipped(self, kept: int, unit: str = "line") -> None:
        """Refuses a trace that holds no request, or of which more than workload.max_skipped was skipped."""
        skipped = {reason: lines for reason, lines in self.skipped_by_reason().items() if reason != COMMENTS}
        total = sum(skipped.values())
        if kept and total <= self.settings.max_skipped * (kept + total):
            return
        if not total:
            raise InputError("holds no requests", self.source)
        first = {reason: f" (first in {unit} {line})" for reason, line in self.first_skipped.items()}
        reasons = ", ".join(f"{lines:,} {reason}{first.get(reason, '')}" for reason, lines in skipped.items())
        expected = kept and next(iter(skipped)) in (NOT_GET, NOT_200, NO_SIZE)
        hint = ". If that is right, raise workload.max_skipped" if expected else ""
        raise InputError(f"{total:,} of {kept + total:,} {unit}s were skipped: {reasons}{hint}", self.source)

    def check_length(self, requests: int, owners: int) -> None:
        if requests > limits.REQUESTS or owners > limits.CLIENTS:
            cause = f"over the limit of {limits.REQUESTS:,} requests or {limits.CLIENTS:,} clients"
            raise InputError(f"{cause}: read its start with workload.limit", self.source)
