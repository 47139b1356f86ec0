"""libCacheSim's binary oracleGeneral traces."""

from __future__ import annotations

import codecs
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from testbed.errors import InputError
from testbed.inputs.arrow_arrays import from_numbers
from testbed.inputs.files.stream import read_blocks
from testbed.inputs.registry import Evidence, Format, Sample
from testbed.inputs.trace.batch import Batch, Columns
from testbed.inputs.trace.reading import NO_SIZE, Reading

ORACLE_RECORD = np.dtype([("time", "<u4"), ("item", "<u8"), ("size", "<u4"), ("next", "<i8")])


def _has_plausible_records(sample: Sample) -> bool:
    """The format has no magic number, so the last field of each record is checked.

    That field is the number of the item's next request. If there is none, it is -1 or the largest int64.
    """
    head = sample.head
    records = np.frombuffer(head, ORACLE_RECORD, len(head) // ORACLE_RECORD.itemsize)
    is_text = head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE))
    return bool(records["size"].any()) and not is_text and not _implausible(records).any()


def _implausible(records: NDArray[np.void]) -> NDArray[np.bool_]:
    following = records["next"]
    return (following < -1) | ((following > 2**40) & (following != np.iinfo(np.int64).max))


def read_oracle_general(reading: Reading) -> Iterator[Batch]:
    rest, done = b"", 0
    for block in read_blocks(reading.path, on_progress=reading.on_progress):
        block = rest + block
        records = np.frombuffer(block, ORACLE_RECORD, len(block) // ORACLE_RECORD.itemsize)
        rest = block[records.nbytes :]
        if (wrong := np.flatnonzero(_implausible(records))).size:
            raise InputError(f"record {done + wrong[0] + 1:,} is not an oracleGeneral record", reading.path)
        done += len(records)
        kept = records if records["size"].all() else records[records["size"] > 0]
        reading.skipped[NO_SIZE] += len(records) - len(kept)
        yield Columns(
            kept["time"].astype(np.float64), None, from_numbers(kept["item"]), kept["size"].astype(np.int64)
        )
    if rest:
        raise InputError(f"is cut short: it ends {len(rest)} bytes into record {done + 1:,}", reading.path)


FORMAT = Format(
    "oracleGeneral",
    read_oracle_general,
    signs={Evidence.SIGNATURE: _has_plausible_records},
    keys=("oracleGeneral",),
    binary="an oracleGeneral trace (24-byte records)",
)
