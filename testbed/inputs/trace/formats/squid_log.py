"""The native access log of the Squid proxy."""

from __future__ import annotations

from collections.abc import Iterator

from testbed.inputs.registry import Evidence, Format, has_records
from testbed.inputs.trace.batch import Batch
from testbed.inputs.trace.log_lines import matched_lines, numbered_blocks, request_counts, skip_unmatched
from testbed.inputs.trace.reading import Reading

# time elapsed client result/status size method URL ...
SQUID = (
    r"[ \t]*(\d+(?:\.\d+)?)[ \t]+-?\d+[ \t]+(\S+)[ \t]+[\w-]+/(\d{1,3})[ \t]+(\d{1,13}|-)"
    r"[ \t]+(\S+)[ \t]+(\S+)"
)


def read_squid_log(reading: Reading) -> Iterator[Batch]:
    reading.owner_role = "client"
    for start, block in numbered_blocks(reading):
        batch = []
        for line, (time, client, status, size, method, url, unmatched) in matched_lines(SQUID, start, block):
            if not client:
                skip_unmatched(reading, unmatched, line)
            elif request_counts(reading, line, method, status, size):
                batch.append((float(time[:30]), client, url, int(size)))
        yield batch


FORMAT = Format("Squid log", read_squid_log, signs={Evidence.LINES: has_records(SQUID)}, keys=("squid",))
