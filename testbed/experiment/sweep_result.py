"""The SweepResult that `sweep` and `load` return."""

from __future__ import annotations

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.errors import CellcacheError
from testbed.output import copy_files, write_files
from testbed.report import notebook
from testbed.report.table import study_text
from testbed.results import study_tables
from testbed.results.files import Document, read_json
from testbed.results.folder import claim_folder

if TYPE_CHECKING:
    from pandas import DataFrame


class SweepResult:
    """Means over seeds for each setting. `load` gives the folder of `cellcache paper` as one, too."""

    def __init__(self, document: Document, files: Path | Mapping[str, bytes]) -> None:
        self._document, self._files = document, files

    @property
    def valid(self) -> bool:
        """False if a measurement contradicts its plan. The means leave those out."""
        return bool(self._document["valid"])

    @property
    def complete(self) -> bool:
        """False if a point failed or did not run. Printing the result says why."""
        return bool(self._document["complete"])

    @property
    def warnings(self) -> list[str]:
        """What may mislead, and why points failed or were left out."""
        return [*self._document["warnings"], *self._document["problems"]]

    @property
    def folder(self) -> Path | None:
        """Where it was written by `out`, or loaded from."""
        return self._files if isinstance(self._files, Path) else None

    def to_dict(self) -> dict[str, Any]:
        """A copy of sweep.json."""
        return json.loads(json.dumps(self._document))

    def table(self) -> DataFrame:
        """The rows of sweep.csv: a mean and its 95% interval for each setting, scheme and metric."""
        from testbed.results.frames import frame_of_rows

        self._check_any_ran()
        return frame_of_rows(*study_tables.means(self._document))

    def points(self) -> DataFrame:
        """A row for each setting, seed and scheme, with the metrics that enter the means."""
        from testbed.results.frames import frame_of_rows

        self._check_any_ran()
        return frame_of_rows(*study_tables.point_metrics(self._document, self._point))

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write the sweep's folder, with its report. The folder must be new or empty."""
        with claim_folder(Path(folder)) as path:
            if isinstance(self._files, Path):
                copy_files(self._files, path)
            else:
                write_files(path, self._files)
        return path

    def __repr__(self) -> str:
        return study_text(self._document)

    def _repr_html_(self) -> str:
        return notebook.study_view(self._document)

    def _check_any_ran(self) -> None:
        counts = self._document["counts"]
        if counts["failed"] and not counts["valid"] + counts["invalid"]:
            raise CellcacheError(f"every point of this sweep failed: {self._document['problems'][0]}")

    def _point(self, key: str) -> Document:
        name = f"points/{key}/result.json"
        return (
            read_json(self._files / name) if isinstance(self._files, Path) else json.loads(self._files[name])
        )
