"""Which bytes of an item a request asks for: validators and ranges (RFC 9110)."""

from __future__ import annotations

import re

_ONE_RANGE = re.compile(rb"bytes=\s*(\d{0,19})-(\d{0,19})\s*", re.IGNORECASE)


def selection(headers: dict[bytes, bytes], etag: bytes, size: int) -> tuple[int, int, int]:
    """The status, and the bytes from start to stop. Several ranges, or a malformed one, select the whole."""
    if b"if-match" in headers and not {b"*", etag} & _tags(headers[b"if-match"]):
        return 412, 0, 0
    if b"if-none-match" in headers and {b"*", etag, b"W/" + etag} & _tags(headers[b"if-none-match"]):
        return 304, 0, 0
    asked = _ONE_RANGE.fullmatch(headers[b"range"]) if b"range" in headers else None
    if not asked or headers.get(b"if-range", etag).strip() != etag:
        return 200, 0, size
    first, last = asked.groups()
    if not (first or last) or (first and last and int(last) < int(first)):
        return 200, 0, size
    start = int(first) if first else max(0, size - int(last))
    stop = min(size, int(last) + 1) if first and last else size
    return (206, start, stop) if start < stop else (416, 0, 0)


def _tags(header: bytes) -> set[bytes]:
    return {tag.strip() for tag in header.split(b",")}
