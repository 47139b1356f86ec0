"""What the formats with one request on each line share: matching the lines, and which requests count."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from testbed.inputs.files.text import text_blocks
from testbed.inputs.trace.reading import COMMENTS, NO_SIZE, NOT_200, NOT_GET, UNREADABLE, Reading


def numbered_blocks(reading: Reading) -> Iterator[tuple[int, str]]:
    """The file in blocks of whole lines, each with the number of its first line."""
    line = 1
    for block in text_blocks(reading.path, None, reading.on_progress):
        yield line, block.replace("\0", "")
        line += block.count("\n")


def matched_lines(pattern: str, first: int, block: str) -> Iterator[tuple[int, Any]]:
    """The number and the groups of each line of a block.

    The groups are those of `pattern`, and one more: the first character of a line that does not match it.
    """
    return enumerate(re.findall(rf"(?:{pattern}|[ \t]*(.?)).*\n", block, re.ASCII), first)


def numbered_lines(reading: Reading) -> Iterator[list[tuple[int, str]]]:
    """For each block of the file, its lines that are neither empty nor comments, with their numbers."""
    for first, block in numbered_blocks(reading):
        lines = block.split("\n")[:-1]
        reading.skipped[COMMENTS] += sum(line[:1] == "#" for line in lines)
        yield [(number, line) for number, line in enumerate(lines, first) if line.strip() and line[0] != "#"]


def skip_unmatched(reading: Reading, start: str, line: int) -> None:
    if start:
        reading.skip(COMMENTS if start == "#" else UNREADABLE, line)


def request_counts(reading: Reading, line: int, method: str, status: str, size: str) -> bool:
    """Whether this is a GET, answered 200, with a size above 0. If not, the line is counted as skipped."""
    if method != "GET" and method.upper() != "GET":
        reading.skip(NOT_GET, line)
    elif status != "200":
        reading.skip(NOT_200, line)
    elif not size.strip("-0"):
        reading.skip(NO_SIZE, line)
    else:
        return True
    return False
