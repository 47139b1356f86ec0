"""A run's results folder. It is whole after every scheme, so a kill loses only the scheme in hand."""

from __future__ import annotations

import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from testbed.errors import InputError
from testbed.formatting import printable
from testbed.model.instance import Instance
from testbed.model.plan import SchedulePlan, StaticPlan
from testbed.output import give_to_caller, make_folder, write_text
from testbed.results import tables
from testbed.results.files import write_csv, write_json
from testbed.results.placement_file import placement_document
from testbed.results.request_totals import RequestTotals
from testbed.results.schema import RunResult
from testbed.scenario.given import write_given


class ResultsFolder:
    """Keeps the files in step with `result`. With no `out`, it makes a new folder in results/."""

    def __init__(self, out: Path | None, instance: Instance, result: RunResult, brief: bool = False) -> None:
        self._instance, self._result, self._brief = instance, result, brief
        self._link_rows: tables.Rows = []
        self._radio_rows: tables.Rows = []
        wanted = Path("results", "any") if out is None else out
        self._new_folders = [folder for folder in wanted.parents if not folder.exists()]
        self._created = out is None or not out.exists()
        verb = "run" if result["emulated"] else "simulate"
        with claim_folder(_new_folder(verb) if out is None else out) as self.path:
            self._write_scenario()
        write_given(instance.scenario, self.path)

    def write_scheme(self, totals: RequestTotals) -> None:
        """The files of a scheme that has been added to the result."""
        instance, outcome = self._instance, totals.outcome
        scheme = self._result["schemes"][outcome.plan.name]
        if self._brief:
            del scheme["files"]["requests"]
        else:
            from testbed.results.request_log import write_columns  # Only this needs pyarrow.

            write_columns(self.path / scheme["files"]["requests"], tables.request_columns(totals))
        if isinstance(outcome.plan, StaticPlan):
            document = placement_document(outcome.plan.placement, instance.problem, instance.scenario.energy)
            write_json(self.path / scheme["files"]["placement"], document)
        if isinstance(outcome.plan, SchedulePlan):
            rows = tables.schedule_rows(instance, outcome.plan)
            write_csv(self.path / scheme["files"]["schedule"], tables.SCHEDULE_COLUMNS, rows)
        self._link_rows += tables.link_rows(instance, outcome, scheme)
        write_csv(self.path / "links.csv", tables.LINK_COLUMNS, self._link_rows)
        if outcome.measurement is not None:
            self._radio_rows += tables.radio_rows(instance, outcome)
            write_csv(self.path / "radio.csv", tables.RADIO_COLUMNS, self._radio_rows)

    def write_result(self) -> None:
        write_json(self.path / "result.json", self._result)
        write_csv(self.path / "summary.csv", tables.SUMMARY_COLUMNS, tables.summary_rows(self._result))
        write_csv(self.path / "timeline.csv", tables.TIMELINE_COLUMNS, tables.timeline_rows(self._result))
        self._write_scenario()

    def remove_if_unused(self) -> bool:
        """Returns whether the folder held nothing but the scenario. A lab's logs are worth keeping."""
        if any(path.name not in ("scenario.toml", "inputs") for path in self.path.iterdir()):
            return False
        shutil.rmtree(self.path / "inputs", ignore_errors=True)
        with suppress(OSError):
            (self.path / "scenario.toml").unlink()
            for folder in [self.path, *self._new_folders] if self._created else []:
                folder.rmdir()
        return True

    def _write_scenario(self) -> None:
        versions = self._result["versions"]
        header = "".join(printable(f"# {name} {version}") + "\n" for name, version in versions.items())
        write_text(self.path / "scenario.toml", f"{header}\n{self._result['scenario']}")


@contextmanager
def claim_folder(out: Path) -> Iterator[Path]:
    """Takes a new or empty folder. Of two runs given the same one, only the first gets it.

    The block must write a file there, which then keeps others out.
    """
    if out.exists() and not out.is_dir():
        raise InputError("results need a folder, and this is a file", out)
    make_folder(out)
    refusal = InputError("this folder is not empty, and results are never overwritten: choose another", out)
    try:
        (claim := out / ".claimed").touch(exist_ok=False)
    except FileExistsError:
        raise refusal from None
    try:
        if any(path != claim for path in out.iterdir()):
            raise refusal
        yield out
    finally:
        claim.unlink()


def _new_folder(verb: str) -> Path:
    make_folder(Path("results"))
    stamp = f"{verb}-{time.strftime('%Y%m%d-%H%M%S')}"
    path, copy = Path("results", stamp), 1
    while True:
        try:
            path.mkdir()
        except FileExistsError:
            copy += 1
            path = path.with_name(f"{stamp}-{copy}")
        else:
            give_to_caller(path)
            return path
