"""The text traces of the webcachesim simulator: `time id size` on each line."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import zip_longest

from testbed.errors import InputError, listed, located
from testbed.inputs import limits
from testbed.inputs.files.header import is_number, role_of
from testbed.inputs.registry import Evidence, Format, Sample
from testbed.inputs.trace.batch import Batch
from testbed.inputs.trace.log_lines import matched_lines, skip_unmatched
from testbed.inputs.trace.reading import NO_SIZE, Reading
from testbed.inputs.trace.roles import TRACE
from testbed.inputs.units import parse_number, parse_size

_NUMBER = r"(?:[-+]?\d[\d.,]{0,30}(?:[eE][-+]?\d+)?|-?(?i:nan|inf))"
# More columns may follow `time id size`, but only if the id is a number. Otherwise `1 north 7 100`,
# whose second column is a station, would match too.
WEBCACHESIM = rf"[ \t]*({_NUMBER})[ \t]+(-?\d+|\S+(?=[ \t]+\S+[ \t]*\n))[ \t]+({_NUMBER})(?!\S)[ \t]*(\S?)"


def read_webcachesim(reading: Reading) -> Iterator[Batch]:
    if names := _header(Sample(reading.path, "trace")):
        reading.note(f"the columns {listed(names[:3])} are taken for the time, the id and the size")
    for rows in matched_lines(WEBCACHESIM, reading):
        batch = []
        for line, (time, item, size, more, unmatched) in rows:
            if not item:
                skip_unmatched(reading, unmatched, line)
                continue
            if time.isdecimal() and size.isdecimal() and len(size) < 14:
                seconds, length = float(time), int(size)
            else:
                with located(reading.path, line):
                    seconds, length = parse_number(time), parse_size(size)
                    if length > limits.ITEM_BYTES:
                        raise InputError(f"a size is over the limit of {limits.ITEM_BYTES:,} bytes")
            if more:
                reading.note("columns after `time id size` are not used")
            if length:
                batch.append((seconds, "", item, length))
            else:
                reading.skip(NO_SIZE, line)
        yield batch


def _header(sample: Sample) -> list[str]:
    """The words of the first line, if they stand over as many columns."""
    first, second = ([*map(str.split, sample.rows[:2]), [], []])[:2]
    return first if len(first) == len(second) and not any(map(is_number, first)) else []


def _numeric_lines(sample: Sample) -> int:
    """Three numbers in a row prove little. They must be common, and no header may contradict them."""
    roles = [role_of(name, TRACE) for name in _header(sample)]
    if any(role and role != meant for role, meant in zip_longest(roles, ("time", "item", "size"))):
        return 0
    matches = sample.matching_records(WEBCACHESIM)
    return matches if matches > sum(bool(line.strip()) for line in sample.records) / 4 else 0


FORMAT = Format(
    "webcachesim",
    read_webcachesim,
    signs={Evidence.GUESS: _numeric_lines},
    keys=("webcachesim", "lrb"),
    doubt="its columns are read as `time id size`, and not as ratings or as links: "
    'settle it with workload.format = "webcachesim" or "ratings", or with workload.columns',
)
