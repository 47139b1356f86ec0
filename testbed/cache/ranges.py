"""Which bytes of an item a request asks for: preconditions and ranges (RFC 9110, sections 13 and 14)."""

from __future__ import annotations

import re

# Python refuses to convert a number of over 4,300 digits.
_ONE_RANGE = re.compile(rb"bytes=[\s,]*(\d{0,4000})-(\d{0,4000})[\s,]*", re.IGNORECASE)
_ENTITY_TAG = re.compile(rb'(?:W/)?"[^"]*"')


def failed_precondition(headers: dict[bytes, bytes], etag: bytes | None) -> int | None:
    """The status (412 or 304) to answer with in place of the content, if a precondition calls for one."""
    if b"if-match" in headers and not _matches(headers[b"if-match"], etag, weak=False):
        return 412
    if b"if-none-match" in headers and _matches(headers[b"if-none-match"], etag, weak=True):
        return 304
    return None


def selection(method: bytes, headers: dict[bytes, bytes], etag: bytes, size: int) -> tuple[int, int, int]:
    """The status, and the bytes from start to stop.

    Only GET has ranges. Several ranges, or a malformed one, select the whole item.
    """
    if status := failed_precondition(headers, etag):
        return status, 0, 0
    asked = _ONE_RANGE.fullmatch(headers[b"range"]) if b"range" in headers and method == b"GET" else None
    if not asked or headers.get(b"if-range", etag) != etag:
        return 200, 0, size
    first, last = asked.groups()
    if not (first or last) or (first and last and int(last) < int(first)):
        return 200, 0, size
    start = int(first) if first else max(0, size - int(last))
    stop = min(size, int(last) + 1) if first and last else size
    return (206, start, stop) if start < stop else (416, 0, 0)


def _matches(field: bytes, etag: bytes | None, weak: bool) -> bool:
    tags = _ENTITY_TAG.findall(field)
    return field == b"*" or etag in ([tag.removeprefix(b"W/") for tag in tags] if weak else tags)
