"""The Result that `simulate`, `run` and `load` return."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from testbed.errors import InputError, listed, quoted
from testbed.model.instance import Instance
from testbed.model.outcome import Outcome
from testbed.output import copy_files, write_files
from testbed.report import findings, notebook
from testbed.report.publish import publish_run
from testbed.report.table import run_text
from testbed.results import tables
from testbed.results.files import write_json
from testbed.results.folder import ResultsFolder, claim_folder
from testbed.results.request_totals import RequestTotals
from testbed.results.stored import upgraded

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Unsaved:
    """What a run keeps in memory when it is given no folder."""

    instance: Instance
    outcomes: Mapping[str, Outcome]
    lab_files: Mapping[str, bytes]  # logs, flow tables and captures, by their paths in a results folder


class Result:
    """Several schemes on one scenario. docs/formats.md says what each key and column means."""

    def __init__(self, document: Mapping[str, Any], details: Path | Unsaved | None) -> None:
        self._document, self._result, self._details = document, upgraded(document), details

    @property
    def valid(self) -> bool:
        """False if a measurement contradicts its plan. Printing the result says where."""
        return self._result["valid"]

    @property
    def warnings(self) -> list[str]:
        """What was asked for and not done, or may mislead."""
        return findings.warnings(self._result)

    @property
    def folder(self) -> Path | None:
        """Where it was written by `out`, or loaded from."""
        return self._details if isinstance(self._details, Path) else None

    def to_dict(self) -> dict[str, Any]:
        """A copy of result.json."""
        return json.loads(json.dumps(self._document))

    def table(self) -> DataFrame:
        """The metrics of summary.csv, indexed by scheme."""
        from testbed.results.frames import frame_of_rows

        return frame_of_rows(tables.SUMMARY_COLUMNS, tables.summary_rows(self._result)).set_index("scheme")

    def timeline(self, scheme: str | None = None) -> DataFrame:
        """Hit ratios and hops in each window of the replay, for one scheme or all."""
        from testbed.results.frames import frame_of_rows

        return self._only(scheme, frame_of_rows(tables.TIMELINE_COLUMNS, tables.timeline_rows(self._result)))

    def requests(self, scheme: str | None = None) -> DataFrame:
        """A row for each request of one scheme. With none named, of all, under a first column `scheme`."""
        from testbed.results.frames import frame_of_columns, read_frame, stacked

        if scheme is None:
            return stacked({name: self.requests(name) for name in self._result["schemes"]})
        self._check_known(scheme)
        details = self._full_details()
        if isinstance(details, Unsaved):
            totals = RequestTotals(details.instance, details.outcomes[scheme])
            return frame_of_columns(tables.request_columns(totals))
        files = self._result["schemes"][scheme]["files"]
        if "requests" not in files:
            raise InputError("this result is brief, so it keeps no requests: run it again without --brief")
        return read_frame(details / "requests" / Path(files["requests"]).name)

    def links(self, scheme: str | None = None) -> DataFrame:
        """A row for each backhaul link and direction, for one scheme or all."""
        from testbed.results.frames import frame_of_rows, read_frame

        details = self._full_details()
        if isinstance(details, Path):
            return self._only(scheme, read_frame(details / "links.csv"))
        rows = [
            row
            for name, outcome in details.outcomes.items()
            for row in tables.link_rows(details.instance, outcome, self._result["schemes"][name])
        ]
        return self._only(scheme, frame_of_rows(tables.LINK_COLUMNS, rows))

    def save(self, folder: str | PathLike[str]) -> Path:
        """Write a results folder, with its report. The folder must be new or empty."""
        details = self._details
        if isinstance(details, Unsaved):
            results = ResultsFolder(Path(folder), details.instance, self._result)
            for outcome in details.outcomes.values():
                results.write_scheme(RequestTotals(details.instance, outcome))
            write_files(results.path, details.lab_files)
            results.write_result()
        else:
            with claim_folder(Path(folder)) as path:
                if details is not None:
                    copy_files(details, path)
                write_json(path / "result.json", self._document)
        publish_run(self._result, Path(folder))
        return Path(folder)

    def __repr__(self) -> str:
        return run_text(self._result)

    def _repr_html_(self) -> str:
        return notebook.run_view(self._result)

    def _check_known(self, scheme: str) -> None:
        if scheme not in self._result["schemes"]:
            raise InputError(
                f"this result has no scheme {quoted(scheme)}, only {listed(self._result['schemes'])}"
            )

    def _only(self, scheme: str | None, frame: DataFrame) -> DataFrame:
        if scheme is None:
            return frame
        self._check_known(scheme)
        return frame[frame["scheme"] == scheme].drop(columns="scheme").reset_index(drop=True)

    def _full_details(self) -> Path | Unsaved:
        if self._details is None or not all("files" in each for each in self._result["schemes"].values()):
            raise InputError("a point of a sweep keeps no requests or links; simulate its scenario for those")
        return self._details
