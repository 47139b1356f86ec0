"""The traces of other cache simulators: webcachesim's text and libCacheSim's oracleGeneral."""

from __future__ import annotations

import codecs
from collections.abc import Iterator
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError, located
from testbed.inputs import limits
from testbed.inputs.files.stream import read_blocks
from testbed.inputs.trace.formats.logs import matched_lines, skip_unmatched
from testbed.inputs.trace.reading import NO_SIZE, Batch, Reading
from testbed.inputs.units import parse_number, parse_size

_NUMBER = r"(?:[-+]?\d[\d.,]{0,30}(?:[eE][-+]?\d+)?|-?(?i:nan|inf))"
# time id size. Features may follow, but only after a numeric id: `1 north 7 100` has a station second.
WEBCACHESIM = rf"[ \t]*({_NUMBER})[ \t]+(\d+|\S+(?=[ \t]+\S+[ \t]*\n))[ \t]+({_NUMBER})(?!\S)[ \t]*(\S?)"

ORACLE_RECORD = np.dtype([("time", "<u4"), ("item", "<u8"), ("size", "<u4"), ("next", "<i8")])


def webcachesim(reading: Reading) -> Iterator[Batch]:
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


def is_oracle_general(head: bytes) -> bool:
    """The format has no signature, but its last field is a request's number or a mark for never."""
    records = np.frombuffer(head, ORACLE_RECORD, len(head) // ORACLE_RECORD.itemsize)
    is_text = head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE))
    return bool(records["size"].any()) and not is_text and not _implausible(records).any()


def _implausible(records: NDArray[np.void]) -> NDArray[np.bool_]:
    following = records["next"]
    return (following < -1) | ((following > 2**40) & (following != np.iinfo(np.int64).max))


def oracle_general(reading: Reading) -> Iterator[Batch]:
    rest, done = b"", 0
    for block in read_blocks(reading.path, on_progress=reading.on_progress):
        block = rest + block
        records = np.frombuffer(block, ORACLE_RECORD, len(block) // ORACLE_RECORD.itemsize)
        rest = block[records.nbytes :]
        if (wrong := np.flatnonzero(_implausible(records))).size:
            raise InputError(f"record {done + wrong[0] + 1:,} is not an oracleGeneral record", reading.path)
        done += len(records)
        kept = records[records["size"] > 0]
        reading.skipped[NO_SIZE] += len(records) - len(kept)
        yield list(zip(kept["time"].tolist(), repeat(""), kept["item"].tolist(), kept["size"].tolist()))
    if rest:
        raise InputError(f"is cut short: it ends {len(rest)} bytes into record {done + 1:,}", reading.path)
