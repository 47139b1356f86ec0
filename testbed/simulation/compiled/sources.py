"""Keeps numba's cache from serving a kernel whose parts have changed."""

from __future__ import annotations

import hashlib
from pathlib import Path


def digest_of(*files: str) -> str:
    """numba watches only a kernel's own file and its closure, so put this there."""
    return hashlib.sha256(b"".join(Path(__file__).with_name(name).read_bytes() for name in files)).hexdigest()
