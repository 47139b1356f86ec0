"""Ratings with no header, as in MovieLens: `user item rating time`. Each is one request of unknown size."""

from __future__ import annotations

import re
from collections.abc import Iterator

from testbed.errors import InputError
from testbed.inputs.files.header import Header, is_number, split_line
from testbed.inputs.registry import Evidence, Format, Sample
from testbed.inputs.trace.batch import Batch
from testbed.inputs.trace.reading import Reading
from testbed.inputs.trace.table_batches import table_batches

_DELIMITERS = ("::", "\t", ",", ";", " ")
_STARS = re.compile(r"(\d|10)([.,][05]0*)?")
_HALF_STARS = re.compile(r"[0-4]\.5")
_UNIX_TIME = re.compile(r"[7-9]\d{8}|[12]\d{9}(\d{3})?")  # from 1992 on, in seconds or milliseconds


def read_ratings(reading: Reading) -> Iterator[Batch]:
    sample = Sample(reading.path, "trace")
    delimiter, rows = _split(sample)
    if not rows or len(rows[0]) not in (3, 4):
        raise InputError("expected lines of a user, an item, a rating and perhaps a time", reading.path)
    first = next(number for number, line in enumerate(sample.records) if line.strip() == sample.rows[0])
    columns = {"client": 0, "item": 1} | ({"time": 3} if len(rows[0]) == 4 else {})
    has_header = not is_number(rows[0][2])
    return table_batches(reading, Header(first + has_header, delimiter, [""] * len(rows[0]), columns))


def _split(sample: Sample) -> tuple[str, list[list[str]]]:
    delimiter = next((each for each in _DELIMITERS if each in "".join(sample.rows[:1])), ",")
    return delimiter, [[cell.strip() for cell in split_line(row, delimiter)] for row in sample.rows]


def _looks_like_ratings(sample: Sample) -> int:
    """Small numbers alone could be sizes. It takes a Unix time after them, half stars, or `::`."""
    delimiter, rows = _split(sample)
    rated = [row for row in rows if len(row) in (3, 4) and _STARS.fullmatch(row[2])]
    timed = [row for row in rated if _UNIX_TIME.fullmatch(row[-1]) and not _UNIX_TIME.fullmatch(row[0])]
    is_marked = delimiter == "::" or any(_HALF_STARS.fullmatch(row[2]) for row in rated)
    fitting = len(rated if is_marked else timed)
    return fitting if fitting >= 0.9 * len(rows) else 0


FORMAT = Format(
    "ratings",
    read_ratings,
    signs={Evidence.VALUES: _looks_like_ratings},
    keys=("ratings", "movielens"),
    doubt="it has no header, and is read as ratings, `user item rating time`, with one request for each: "
    "settle it with workload.format or workload.columns",
)
