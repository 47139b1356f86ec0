"""What the reader of a trace format is told, and what it hands on: its requests, and what it skipped."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from testbed.errors import InputError, listed
from testbed.inputs import limits
from testbed.inputs.files.stream import OnProgress
from testbed.inputs.labels import Labels
from testbed.inputs.trace.cells import is_read, is_write
from testbed.inputs.trace.hosts import Hosts
from testbed.model.settings import WorkloadSettings

# The usual reasons to skip a line.
COMMENTS = "comments"
UNREADABLE = "unreadable"
NOT_GET = "not GET"
NOT_200 = "status not 200"
NO_SIZE = "no size"
NO_COUNT = "count of 0"
WRITES = "writes"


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
    hosts: Hosts = field(default_factory=Hosts)
    unknown_operations: set[str] = field(default_factory=set)

    requests: int = 0  # that have been collected so far

    @property
    def wanted(self) -> int | None:
        """How many more requests are needed, or None for all. A trace that is to be sorted is read whole."""
        limit = self.settings.limit
        return None if limit is None or self.settings.order == "time" else limit - self.requests

    @property
    def lost(self) -> dict[str, int]:
        """The skipped lines that may be a sign of a wrong reading. Comments and writes are none."""
        return {
            why: lines for why, lines in self.skipped_by_reason().items() if why not in (COMMENTS, WRITES)
        }

    @property
    def path(self) -> Path:
        return Path(self.source)

    def skip(self, reason: str, line: int, lines: int = 1) -> None:
        self.skipped[reason] += lines
        self.first_skipped.setdefault(reason, line)

    def use_columns(self, columns: dict[str, str], notes: list[str]) -> None:
        """Takes the names of a table's columns by role. A W3C log gives them again when its fields change."""
        role = next((role for role in ("station", "client") if role in columns), None)
        if self.columns and role != self.owner_role:
            lacking = role or self.owner_role
            raise InputError(
                f"the fields change here, and only some lines name a {lacking}: "
                f'split the file, or set workload.columns.{lacking} = "none"'
            )
        self.owner_role, self.columns = role, self.columns | columns
        self.has_times = "time" in self.columns or "date" in self.columns
        for note in notes:
            self.note(note)

    def is_write(self, operation: str) -> bool:
        """An operation that is not known counts as a read, and is remembered for a note."""
        if operation and not is_read(operation) and not is_write(operation):
            self.unknown_operations = set(sorted({operation, *self.unknown_operations})[:10])
        return is_write(operation)

    def operations_note(self) -> list[str]:
        unknown = listed(sorted(self.unknown_operations))
        return [f"operations not known as reads or as writes count as reads: {unknown}"] if unknown else []

    def note(self, line: str) -> None:
        if line not in self.notes:
            self.notes.append(line)

    def skipped_by_reason(self) -> dict[str, int]:
        """The commonest reason comes first."""
        return dict((+self.skipped).most_common())

    def check_skipped(self, kept: int, unit: str = "line") -> None:
        """Refuses a trace that holds no request, or of which more than workload.max_skipped was skipped."""
        skipped = self.lost
        total = sum(skipped.values())
        if kept and total <= self.settings.max_skipped * (kept + total):
            return
        if not total:
            raise InputError("holds no requests" + ", only writes" * (WRITES in self.skipped), self.source)
        first = {reason: f" (first in {unit} {line})" for reason, line in self.first_skipped.items()}
        reasons = ", ".join(f"{lines:,} {reason}{first.get(reason, '')}" for reason, lines in skipped.items())
        expected = kept and next(iter(skipped)) in (NOT_GET, NOT_200, NO_SIZE, NO_COUNT)
        hint = ". If that is right, raise workload.max_skipped" if expected else ""
        raise InputError(f"{total:,} of {kept + total:,} {unit}s were skipped: {reasons}{hint}", self.source)

    def check_length(self, requests: int, owners: int) -> None:
        if requests > limits.REQUESTS or owners > limits.CLIENTS:
            cause = f"over the limit of {limits.REQUESTS:,} requests or {limits.CLIENTS:,} clients"
            raise InputError(f"{cause}: read its start with workload.limit", self.source)
