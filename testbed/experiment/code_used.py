"""Tells whether the code that made a sweep's points has changed since."""

from __future__ import annotations

import hashlib
import sys
import sysconfig
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

import testbed
from testbed.errors import InputError
from testbed.experiment.digests import file_digest
from testbed.results.files import FORMAT, read_json, write_json
from testbed.users_code import OUR_PACKAGES

_ROOT = Path(testbed.__file__).parent.parent
CHANGED = "changed while the sweep ran"


@cache
def own_code_digest() -> str:
    """Of all cellcache's source, since a lab runs much of it in further processes."""
    files = sorted(path for package in OUR_PACKAGES for path in (_ROOT / package).rglob("*.py"))
    return hashlib.sha256("".join(map(file_digest, files)).encode()).hexdigest()


def loaded_files(search_path: Sequence[str]) -> set[str]:
    """The files of all other modules in this process, bar the standard library's.

    Each is named from its folder in `search_path`, so that the name also holds on another machine.
    """
    roots = sorted((Path(folder).absolute() for folder in search_path), key=lambda root: -len(root.parts))
    standard, names = sysconfig.get_path("stdlib"), set()
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not isinstance(file, str) or name.partition(".")[0] in OUR_PACKAGES:
            continue
        if not file.startswith(standard) or "-packages" in file:
            path = Path(file).absolute()
            names.add(next((path.relative_to(r) for r in roots if path.is_relative_to(r)), path).as_posix())
    return names


class CodeUsed:
    """A sweep folder's code.json: a digest of each file that its points had loaded."""

    def __init__(self, folder: Path) -> None:
        self._file, self._started = folder / "code.json", time.time()
        self._digests: dict[str, str] = {}
        with suppress(InputError, KeyError):
            self._digests = dict(read_json(self._file)["files"])

    def changed(self) -> list[str]:
        """The files that are no longer what the points used."""
        paths = {name: _find(name) for name in self._digests}
        return [name for name, path in paths.items() if not path or file_digest(path) != self._digests[name]]

    def forget(self) -> None:
        self._digests.clear()

    def add(self, names: Iterable[str]) -> None:
        """Files that only a cluster's workers have cannot be watched from here."""
        fresh = {name: path for name in names if name not in self._digests and (path := _find(name))}
        for name, path in fresh.items():
            edited = self._started < path.stat().st_mtime <= time.time()
            self._digests[name] = CHANGED if edited else file_digest(path)
        if fresh:
            write_json(self._file, {"format": FORMAT, "files": dict(sorted(self._digests.items()))})


def _find(name: str) -> Path | None:
    return next((path for folder in sys.path if (path := Path(folder, name)).is_file()), None)
