"""The formats of topologies and traces, and how the format of a file is told.

A format is one module in topology/formats/ or trace/formats/ that defines FORMAT. Nothing else lists it.
"""

from __future__ import annotations

import importlib
import pkgutil
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum, auto
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal, NamedTuple

from testbed.errors import InputError, quoted, suggestion
from testbed.inputs.files.header import Layout, find_header
from testbed.inputs.files.stream import BLOCK_BYTES, content_suffix, first_block
from testbed.inputs.files.text import encoding_of, first_lines

Family = Literal["topology", "trace"]

RECORDS = 1000


class Evidence(IntEnum):
    """The kinds of sign that a file is of some format, with the strongest first."""

    PATH = auto()  # The path says how to read it, as `net.py:Class` does, or a pattern does.
    SIGNATURE = auto()  # The file starts as no other format does.
    SETTING = auto()  # The scenario has a key that only this format uses.
    KEYWORD = auto()  # A line holds a word of the format's own syntax.
    LINES = auto()  # Lines have the shape of the format's records.
    SUFFIX = auto()
    HEADER = auto()  # A line names the columns that the format needs.
    PART_HEADER = auto()  # A line names some of them, and the format can do without the rest.
    VALUES = auto()  # Bare columns hold values that suit this format and few others.
    GUESS = auto()  # Bare columns could be of this format.


@dataclass
class Sample:
    """The start of a file. It is read only when a sign asks for it, and only once."""

    path: Path
    family: Family
    columns: Mapping[str, str] = field(default_factory=dict)  # the columns that the scenario maps
    pattern: str | None = None  # workload.pattern

    @cached_property
    def head(self) -> bytes:
        return first_block(self.path)

    @cached_property
    def lines(self) -> list[str]:
        return self._first_lines(200)

    @cached_property
    def records(self) -> list[str]:
        """More lines than `lines` has, because a log may start with many that are no requests."""
        return [line[:20_000].replace("\0", "") for line in self._first_lines(RECORDS)]

    @cached_property
    def rows(self) -> list[str]:
        """The trimmed records that are whole, and neither empty nor comments."""
        records = self.records[:-1] if self.is_cut and len(self.records) > 1 else self.records
        return [row for row in map(str.strip, records) if row and row[0] not in "#%"]

    @property
    def is_cut(self) -> bool:
        """Whether the file may go on after `records`."""
        return len(self.records) == RECORDS or len(self.head) == BLOCK_BYTES

    def matching_records(self, pattern: str) -> int:
        return sum(bool(re.match(pattern, line + "\n", re.ASCII)) for line in self.records)

    def _first_lines(self, count: int) -> list[str]:
        binary = [known.binary for known in formats(self.family) if known.binary]
        if binary and encoding_of(self.head) is None:
            raise InputError(f"is neither text nor {' nor '.join(binary)}", self.path)
        return first_lines(self.path, count)


# A sign says how much of its evidence a file shows: a count, or just True or False.
Sign = Callable[[Sample], float]


@dataclass(frozen=True)
class Format:
    """A topology's `read` takes a path and gives a Backhaul. A trace's takes a Reading and yields batches."""

    name: str
    read: Callable[..., Any]
    signs: Mapping[Evidence, Sign]
    keys: tuple[str, ...] = ()  # what the scenario's `format` may call it, besides its name
    # The note for a file that another reading may suit too. Plain text is given for bare columns only.
    doubt: str | Callable[[Sample], str] = ""
    layout: Layout | None = None  # a table's columns, for the message about a file that is not recognised
    binary: str = ""  # what that message calls the format, if it is not text
    options: tuple[str, ...] = ()  # the keys that only some formats use; a topology's `read` takes them


@cache
def formats(family: Family) -> tuple[Format, ...]:
    """Only this family's modules are imported, so reading a topology needs only the standard library."""
    package = importlib.import_module(f"testbed.inputs.{family}.formats")
    names = sorted(module.name for module in pkgutil.iter_modules(package.__path__))
    return tuple(importlib.import_module(f"{package.__name__}.{name}").FORMAT for name in names)


class Finding(NamedTuple):
    format: Format
    evidence: Evidence
    notes: list[str]


def find_format(
    sample: Sample, named: str | None = None, weakest: Evidence = Evidence.GUESS
) -> Finding | None:
    """The format that the scenario has `named`, or else the one with the strongest kind of evidence.

    Among several, the one that shows the most of it wins, and then the first by the name of its module.
    """
    if named is not None:
        return Finding(_named_format(sample.family, named), Evidence.SETTING, [])
    for evidence in filter(weakest.__ge__, Evidence):
        shown = [
            (each.signs[evidence](sample), each) for each in formats(sample.family) if evidence in each.signs
        ]
        amount, best = max(shown, key=lambda pair: pair[0], default=(0, None))
        if amount and best:
            doubt = best.doubt(sample) if callable(best.doubt) else best.doubt * (evidence >= Evidence.VALUES)
            return Finding(best, evidence, [doubt] if doubt else [])
    return None


def _named_format(family: Family, named: str) -> Format:
    def folded(name: str) -> str:
        return re.sub(r"[\W_]", "", name).lower()

    for known in formats(family):
        if folded(named) in map(folded, (known.name, *known.keys)):
            return known
    keys = [known.keys[0] for known in formats(family) if known.keys]
    raise InputError(
        f"{quoted(named)} is not one of {', '.join(keys)}{suggestion(named, keys)}",
        "workload.format" if family == "trace" else "topology.format",
    )


def table_layouts(family: Family) -> list[Layout]:
    return [known.layout for known in formats(family) if known.layout]


def has_text(pattern: str) -> Sign:
    """Letter case is free, `^` is the start of any line, and `\\A` is the start of the file."""
    return lambda sample: bool(re.search(pattern, "\n".join(sample.lines), re.I | re.M))


def has_records(pattern: str) -> Sign:
    return lambda sample: sample.matching_records(pattern)


def has_suffix(suffix: str) -> Sign:
    return lambda sample: content_suffix(sample.path) == suffix


def has_header(layout: Layout) -> Sign:
    return lambda sample: find_header(sample.lines, layout) is not None
