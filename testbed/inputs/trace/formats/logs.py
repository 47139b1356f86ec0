"""Web logs. A request counts when it is a GET answered 200 with a size above 0."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from testbed.inputs.files.text import text_blocks
from testbed.inputs.trace.cells import split_request
from testbed.inputs.trace.reading import NO_SIZE, NOT_200, NOT_GET, UNREADABLE, Batch, Reading
from testbed.inputs.trace.times import parse_log_stamp

# [virtual host] client ident user [time] "request" status size ...
COMMON = (
    r"[ \t]*(\S+)(?:(?<!,) ([^-\s]\S*)(?= \S+ \S+ \[)|)[ \t][^\[\n]*\[([^\]\n]*)\][ \t]+"
    r'"([^"\n]*(?:"[^"\n]*)*?)(?<!\\)"[ \t]+(\d{3}|-)[ \t]+(\d{1,13}|-)(?!\S)'
)
# time elapsed client result/status size method URL ...
SQUID = (
    r"[ \t]*(\d+(?:\.\d+)?)[ \t]+-?\d+[ \t]+(\S+)[ \t]+[\w-]+/(\d{1,3})[ \t]+(\d{1,13}|-)"
    r"[ \t]+(\S+)[ \t]+(\S+)"
)


def matched_lines(pattern: str, reading: Reading) -> Iterator[Iterator[tuple[int, Any]]]:
    """For each block, each line's number and the pattern's groups, then the start of a line that fails it."""
    lines = re.compile(rf"(?:{pattern}|[ \t]*(.?)).*\n", re.ASCII)
    line = 1
    for block in text_blocks(reading.path, None, reading.on_progress):
        rows = lines.findall(block.replace("\0", ""))
        yield enumerate(rows, line)
        line += len(rows)


def skip_unmatched(reading: Reading, start: str, line: int) -> None:
    if start:
        reading.skip("comments" if start == "#" else UNREADABLE, line)


def common_log(reading: Reading) -> Iterator[Batch]:
    reading.owner_role = "client"
    last_stamp, time = None, 0.0
    for rows in matched_lines(COMMON, reading):
        batch = []
        for line, (first, second, stamp, request, status, size, unmatched) in rows:
            method, url = split_request(request)
            if not first:
                skip_unmatched(reading, unmatched, line)
            elif not url:
                reading.skip(UNREADABLE, line)
            elif _counts(reading, line, method, status, size):
                if stamp != last_stamp:
                    last_stamp, time = stamp, parse_log_stamp(stamp)
                batch.append((time, second or first.rstrip(","), url, int(size)))
        yield batch


def squid_log(reading: Reading) -> Iterator[Batch]:
    reading.owner_role = "client"
    for rows in matched_lines(SQUID, reading):
        batch = []
        for line, (time, client, status, size, method, url, unmatched) in rows:
            if not client:
                skip_unmatched(reading, unmatched, line)
            elif _counts(reading, line, method, status, size):
                batch.append((float(time[:30]), client, url, int(size)))
        yield batch


def _counts(reading: Reading, line: int, method: str, status: str, size: str) -> bool:
    if method != "GET" and method.upper() != "GET":
        reading.skip(NOT_GET, line)
    elif status != "200":
        reading.skip(NOT_200, line)
    elif not size.strip("-0"):
        reading.skip(NO_SIZE, line)
    else:
        return True
    return False
