"""The text traces of the webcachesim simulator: `time id size` on each line."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest

from testbed.errors import InputError, listed, located
from testbed.inputs import limits
from testbed.inputs.files.header import Header, is_number, role_of
from testbed.inputs.registry import Evidence, Format, Sample
from testbed.inputs.trace.batch import Batch, Columns
from testbed.inputs.trace.log_lines import matched_lines, numbered_blocks, skip_unmatched
from testbed.inputs.trace.reading import NO_SIZE, Reading
from testbed.inputs.trace.roles import TRACE
from testbed.inputs.trace.rows import RowParser
from testbed.inputs.trace.table_batches import LEAST_FAST_CHARACTERS
from testbed.inputs.units import parse_number, parse_size

_NUMBER = r"(?:[-+]?\d[\d.,]{0,30}(?:[eE][-+]?\d+)?|-?(?i:nan|inf))"
# More columns may follow `time id size`, but only if the id is a number. Otherwise `1 north 7 100`,
# whose second column is a station, would match too.
WEBCACHESIM = rf"[ \t]*({_NUMBER})[ \t]+(-?\d+|\S+(?=[ \t]+\S+[ \t]*\n))[ \t]+({_NUMBER})(?!\S)[ \t]*(\S?)"
_GAPS = ("\n\t", "\t\t", "\t\n", " \n")  # In a table, these would be empty cells.
_MORE_COLUMNS = "columns after `time id size` are not used"


def read_webcachesim(reading: Reading) -> Iterator[Batch]:
    if names := _header(Sample(reading.path, "trace")):
        reading.note(f"the columns {listed(names[:3])} are taken for the time, the id and the size")
    for start, block in numbered_blocks(reading):
        if (columns := _plain_block(reading, start, block)) is not None:
            yield columns
            continue
        batch = []
        for line, (time, item, size, more, unmatched) in matched_lines(WEBCACHESIM, start, block):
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
                reading.note(_MORE_COLUMNS)
            if length:
                batch.append((seconds, "", item, length))
            else:
                reading.skip(NO_SIZE, line)
        yield batch


def _plain_block(reading: Reading, start: int, block: str) -> Columns | None:
    """A block of nothing but whole numbers is a clean table."""
    is_plain = re.fullmatch(r"[0-9 \n]*|[0-9\t\n]*", block) and not any(gap in f"\n{block}" for gap in _GAPS)
    if len(block) < LEAST_FAST_CHARACTERS or not is_plain:
        return None
    from testbed.inputs.trace.clean_block import read_clean_block

    header = Header(0, "\t" if "\t" in block else " ", [""] * 3, {"time": 0, "item": 1, "size": 2})
    # The parser gets a Reading of its own, so that it says nothing about a table's columns.
    parser = RowParser(replace(reading, columns={}, notes=[]), header, [])
    columns = read_clean_block(block, start, header.delimiter, parser, math.inf)
    if columns is not None and len(block.partition("\n")[0].split()) > 3:
        reading.note(_MORE_COLUMNS)
    return columns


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
