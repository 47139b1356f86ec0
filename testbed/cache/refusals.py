"""Why a request is refused before any handler sees it (RFC 9112). The parser finds the other faults."""

from __future__ import annotations

import re

Refusal = tuple[int, bytes]  # the status and its cause

# uri-host [ ":" port ], of RFC 3986. Repeated Host lines are joined by ", ", so they never match.
_NAME = rb"[\w.~!$&'()*+,;=-]*"
_HOST = re.compile(rb"(?:%b(?:%%[\da-fA-F]{2}%b)*|\[[\da-fA-F:.]{2,45}\])(?::\d*)?" % (_NAME, _NAME))
_REQUEST_LINE = re.compile(rb"[\w!#$%&'*+.^`|~-]+ \S+ HTTP/1\.[01]\r\n")
MALFORMED = 400, b"malformed request\n"


def head_refusal(version: str, headers: dict[bytes, bytes]) -> Refusal | None:
    if version != "1.1" and version != "1.0":
        return MALFORMED if version == "0.9" else (505, b"only HTTP/1.0 and HTTP/1.1\n")
    host = headers.get(b"host")
    if version == "1.1" if host is None else not _HOST.fullmatch(host):
        return 400, b"a request needs one valid Host\n"
    if b"transfer-encoding" in headers:
        codings = [coding.strip() for coding in headers[b"transfer-encoding"].lower().split(b",")]
        if version == "1.0" or codings[-1] != b"chunked":
            return 400, b"the length of the content cannot be told\n"
        if len(codings) > 1:
            return 501, b"the only transfer coding is chunked\n"
    return None


def method_refusal(data: bytes) -> Refusal:
    """For a method that the parser does not know. `data` may be a good request, or not HTTP at all."""
    return (501, b"unknown method\n") if _REQUEST_LINE.match(data) else MALFORMED
