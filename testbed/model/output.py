"""Writes files atomically, owned by the user who called sudo."""

from __future__ import annotations

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def give_to_caller(path: Path) -> None:
    if os.geteuid() == 0 and os.environ.get("SUDO_UID", "").isdigit():
        group = os.environ.get("SUDO_GID", "")
        # Some shared folders (VirtualBox, NFS) have no owners to change.
        with suppress(OSError):
            os.lchown(path, int(os.environ["SUDO_UID"]), int(group) if group.isdigit() else -1)


def make_folder(path: Path) -> None:
    """Create `path` and its missing parents."""
    for folder in reversed([path, *path.parents]):
        if not folder.is_dir():
            folder.mkdir(exist_ok=True)
            give_to_caller(folder)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path to write; it becomes `path` only if the block ends well."""
    make_folder(path.parent)
    temporary = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        yield temporary
        give_to_caller(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
