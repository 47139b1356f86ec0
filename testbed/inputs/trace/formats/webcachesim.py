"""The text traces of the webcachesim simulator: `time id size` on each line."""

from __future__ import annotations

from collections.abc import Iterator

from testbed.errors import InputError, located
from testbed.inputs import limits
from testbed.inputs.files.header import find_header
from testbed.inputs.registry import Evidence, Format, Sample
from testbed.inputs.trace.cells import TRACE
from testbed.inputs.trace.log_lines import matched_lines, skip_unmatched
from testbed.inputs.trace.reading import NO_SIZE, Batch, Reading
from testbed.inputs.units import parse_number, parse_size

_NUMBER = r"(?:[-+]?\d[\d.,]{0,30}(?:[eE][-+]?\d+)?|-?(?i:nan|inf))"
# More columns may follow `time id size`, but only if the id is a number. Otherwise `1 north 7 100`,
# whose second column is a station, would match too.
WEBCACHESIM = rf"[ \t]*({_NUMBER})[ \t]+(\d+|\S+(?=[ \t]+\S+[ \t]*\n))[ \t]+({_NUMBER})(?!\S)[ \t]*(\S?)"


def read_webcachesim(reading: Reading) -> Iterator[Batch]:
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


def _numeric_lines(sample: Sample) -> int:
    """Three numbers in a row prove little, so they must be common in the file, and stand under no header."""
    matches = sample.matching_records(WEBCACHESIM)
    is_common = matches > sum(bool(line.strip()) for line in sample.records) / 4
    return matches if is_common and not find_header(sample.records, TRACE) else 0


FORMAT = Format("webcachesim", read_webcachesim, signs={Evidence.LINES: _numeric_lines})
