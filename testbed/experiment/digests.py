"""Digests of the files that a sweep's points depend on."""

from __future__ import annotations

import hashlib
import stat
from functools import lru_cache
from pathlib import Path

from testbed.errors import InputError


def file_digest(path: Path) -> str:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("a sweep reads its input many times, so this must be a regular file", path)
        return _digest(path.resolve(), status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise InputError(str(error.strerror).lower(), path) from None


@lru_cache(maxsize=4096)
def _digest(path: Path, modified: int, size: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
