"""One run of a sweep, as plain data that can travel to another process or machine."""

from __future__ import annotations

import hashlib
import json
import stat
import sys
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from testbed import __version__
from testbed.errors import InputError
from testbed.inputs.topology.formats.topo_class import NAMED_CLASS
from testbed.model.settings import Scenario
from testbed.results.files import Document
from testbed.scenario.load import scenario_toml


@dataclass(frozen=True, eq=False)
class Point:
    scenario: Scenario
    schemes: tuple[str, ...]
    emulated: bool = False
    placement: Path | None = None

    @cached_property
    def id(self) -> str:
        """Changes with anything that could change the result: files count by content, not by path."""
        portable = self.with_files(lambda path: Path(file_digest(path) + path.suffix))
        modules = [sys.modules.get(scheme.partition(":")[0]) for scheme in self.schemes if ":" in scheme]
        sources = [
            file_digest(Path(file)) for module in modules if (file := getattr(module, "__file__", None))
        ]
        return hashlib.sha256(json.dumps([portable.job(), sources]).encode()).hexdigest()[:16]

    @property
    def files(self) -> list[Path]:
        found: dict[Path, Path] = {}
        self.with_files(lambda path: found.setdefault(path, path))
        return list(found)

    def with_files(self, moved: Callable[[Path], Path]) -> Point:
        """The same point, reading each of its input files from `moved(path)`."""

        def relocated(path: Path) -> Path:
            named = NAMED_CLASS.fullmatch(str(path))  # as in net.py:Class,4
            return Path(f"{moved(Path(named[1]))}:{named[2]}") if named and named[2] else moved(path)

        sections: dict[str, Any] = {
            name: replace(
                section,
                **{key: relocated(value) for key, value in vars(section).items() if isinstance(value, Path)},
            )
            for name, section in vars(self.scenario).items()
            if is_dataclass(section) and not isinstance(section, type)
        }
        placement = None if self.placement is None else moved(self.placement)
        return replace(self, scenario=replace(self.scenario, **sections), placement=placement)

    def job(self) -> Document:
        return {
            "version": __version__,
            "scenario": scenario_toml(self.scenario),
            "schemes": list(self.schemes),
            "emulated": self.emulated,
            "placement": None if self.placement is None else str(self.placement),
        }


def file_digest(path: Path) -> str:
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("a sweep reads its input many times, so this must be a regular file", path)
        return _digest(path.resolve(), status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise InputError(str(error.strerror).lower(), path) from None


@lru_cache(maxsize=256)
def _digest(path: Path, modified: int, size: int) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
