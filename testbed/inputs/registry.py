"""The formats of topologies and traces, and how the format of a file is told.

A format is one module in topology/formats/ or trace/formats/ that defines FORMAT. Nothing else lists it.
"""

from __future__ import annotations

import importlib
import pkgutil
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cache, cached_property
from pathlib import Path
from typing import Any, Literal

from testbed.errors import InputError
from testbed.inputs.files.header import Layout, find_header
from testbed.inputs.files.stream import content_suffix, first_block
from testbed.inputs.files.text import encoding_of, first_lines

Family = Literal["topology", "trace"]


class Evidence(Enum):
    """The kinds of sign that a file is of some format, with the strongest first."""

    PATH = auto()  # The path says how to read it, as `net.py:Class` does.
    SIGNATURE = auto()  # The file starts as no other format does.
    SETTING = auto()  # The scenario has a key that only this format uses.
    KEYWORD = auto()  # A line holds a word of the format's own syntax.
    LINES = auto()  # Lines have the shape of the format's records.
    SUFFIX = auto()
    HEADER = auto()  # A line names the columns that the format needs.
    GUESS = auto()


@dataclass
class Sample:
    """The start of a file. It is read only when a sign asks for it, and only once."""

    path: Path
    family: Family
    columns: Mapping[str, str] = field(default_factory=dict)  # the columns that the scenario maps

    @cached_property
    def head(self) -> bytes:
        return first_block(self.path)

    @cached_property
    def lines(self) -> list[str]:
        return self._first_lines(200)

    @cached_property
    def records(self) -> list[str]:
        """More lines than `lines` has, because a log may start with many that are no requests."""
        return [line[:20_000].replace("\0", "") for line in self._first_lines(1000)]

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
    layout: Layout | None = None  # a table's columns, for the message about a file that is not recognised
    binary: str = ""  # what that message calls the format, if it is not text
    options: tuple[str, ...] = ()  # the keys of [topology] that `read` takes as keyword arguments


@cache
def formats(family: Family) -> tuple[Format, ...]:
    """Only this family's modules are imported, so reading a topology needs only the standard library."""
    package = importlib.import_module(f"testbed.inputs.{family}.formats")
    names = sorted(module.name for module in pkgutil.iter_modules(package.__path__))
    return tuple(importlib.import_module(f"{package.__name__}.{name}").FORMAT for name in names)


def find_format(family: Family, path: Path, columns: Mapping[str, str] | None = None) -> Format | None:
    """The format with the strongest kind of evidence.

    Among several, the one that shows the most of it wins, and then the first by the name of its module.
    """
    sample = Sample(path, family, columns or {})
    for evidence in Evidence:
        shown = [
            (known.signs[evidence](sample), known) for known in formats(family) if evidence in known.signs
        ]
        amount, best = max(shown, key=lambda pair: pair[0], default=(0, None))
        if amount:
            return best
    return None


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
