"""A run's results folder. It is whole after every scheme, so a kill loses only the scheme in hand."""

from __future__ import annotations

import itertools
import os
import platform
import time
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from testbed import __version__
from testbed.errors import InputError
from testbed.formatting import file_stem, printable
from testbed.model.instance import Instance
from testbed.model.outcome import Outcome
from testbed.model.plan import StaticPlan
from testbed.output import give_to_caller, make_folder, write_text
from testbed.report.publish import publish_run
from testbed.results.files import FORMAT, Document, write_csv, write_json
from testbed.results.metrics import METRICS, scheme_metrics
from testbed.results.placement_file import placement_document
from testbed.results.request_log import write_requests
from testbed.results.summary import add_savings, describe_instance, describe_outcome, plain
from testbed.scenario.load import scenario_toml

LIBRARIES = ("numpy", "numba", "scipy", "pulp", "highspy", "raptorq", "topohub")
LAB_LIBRARIES = ("mininet", "os-ken")
LEDGER = (
    "counted",
    "packets",
    "payload",
    "coding",
    "http_headers",
    "packet_headers",
    "retransmitted",
    "unexplained",
)
LINK_COLUMNS = ("scheme", "source", "target", "hops", "predicted_bytes")


class ResultsFolder:
    """Without `bulk_files`, it leaves out the report, the placements, and the request and link CSVs."""

    def __init__(self, out: Path | None, instance: Instance, emulated: bool, bulk_files: bool = True) -> None:
        self._instance, self._bulk_files = instance, bulk_files
        self._stems: list[str] = []
        self._link_rows: list[list[object]] = []
        self.versions = _versions(emulated)
        self._result: Document = {
            "format": FORMAT,
            "valid": True,
            "complete": False,
            "stopped": None,
            "emulated": emulated,
            "warnings": [],
            "versions": self.versions,
            "scenario": scenario_toml(instance.scenario),
            **describe_instance(instance),
            "schemes": {},
        }
        wanted = Path("results", "any") if out is None else out
        self._new_folders = [folder for folder in wanted.parents if not folder.exists()]
        self._created = out is None or not out.exists()
        self.path = _claim_new("run" if emulated else "simulate") if out is None else _claim(out)
        self._write_scenario()

    def add(self, outcome: Outcome) -> None:
        name, schemes = outcome.plan.name, self._result["schemes"]
        names = itertools.chain([name], (f"{name} ({copy})" for copy in itertools.count(2)))
        name = next(candidate for candidate in names if candidate not in schemes)
        scheme = describe_outcome(self._instance, outcome)
        if self._bulk_files:
            scheme["files"] = self._write_bulk_files(name, outcome, scheme)
        schemes[name] = scheme
        add_savings(schemes)
        self._save()

    def warn(self, line: str) -> None:
        if line not in self._result["warnings"]:
            self._result["warnings"].append(line)

    def finish(self) -> Document:
        self._result["complete"] = True
        self._save()
        self._write_report()
        return self._result

    def abandon(self, cause: str) -> bool:
        """Ends a run that was cut short. Returns whether anything was worth keeping."""
        if self._result["schemes"]:
            self._result["stopped"] = cause
            with suppress(OSError):  # a full disk must not hide the first error
                self._save()
                self._write_report()
            return True
        if any(path.name != "scenario.toml" for path in self.path.iterdir()):
            return True  # the lab's logs say what went wrong
        with suppress(OSError):
            (self.path / "scenario.toml").unlink()
            for folder in [self.path, *self._new_folders] if self._created else []:
                folder.rmdir()
        return False

    def _save(self) -> None:
        schemes = self._result["schemes"]
        self._result["valid"] = all(scheme["valid"] for scheme in schemes.values())
        write_json(self.path / "result.json", self._result)
        rows = [[name, scheme["valid"], *scheme_metrics(scheme).values()] for name, scheme in schemes.items()]
        write_csv(self.path / "summary.csv", ["scheme", "valid", *METRICS], rows)
        self._write_scenario()

    def _write_report(self) -> None:
        if self._bulk_files:
            publish_run(self._result, self.path)

    def _write_scenario(self) -> None:
        header = "".join(printable(f"# {name} {version}") + "\n" for name, version in self.versions.items())
        write_text(self.path / "scenario.toml", f"{header}\n{self._result['scenario']}")

    def _write_bulk_files(self, name: str, outcome: Outcome, scheme: Document) -> dict[str, str]:
        stem = file_stem(name, self._stems)
        self._stems.append(stem)
        files = {"requests": f"requests/{stem}.csv"}
        write_requests(self.path / files["requests"], self._instance, outcome)
        if isinstance(outcome.plan, StaticPlan):
            files["placement"] = f"placements/{stem}.json"
            document = placement_document(
                outcome.plan.placement, self._instance.problem, self._instance.scenario.energy
            )
            write_json(self.path / files["placement"], document)
        self._link_rows += self._links(name, outcome, scheme)
        write_csv(self.path / "links.csv", [*LINK_COLUMNS, *LEDGER], self._link_rows)
        return files

    def _links(self, name: str, outcome: Outcome, scheme: Document) -> list[list[object]]:
        network, measurement = self._instance.network, outcome.measurement
        predicted, ledgers = scheme["link_bytes"], {}
        if measurement is not None:
            predicted = network.link_loads(outcome.predicted.traffic(len(network.stations))).tolist()
            ledgers = {(ledger.link, ledger.forward): ledger for ledger in measurement.links}
        rows: list[list[object]] = []
        for (number, link), way in itertools.product(enumerate(network.links), (0, 1)):
            ends = (link.source, link.target) if way == 0 else (link.target, link.source)
            counters = [getattr(ledgers.get((number, way == 0)), field, None) for field in LEDGER]
            rows.append([name, *ends, link.hops, plain(predicted[number][way]), *counters])
        return rows


def _claim(out: Path) -> Path:
    """Takes a new or empty folder. Of two runs given the same one, only the first gets it."""
    if out.exists() and not out.is_dir():
        raise InputError("--out must be a folder, and this is a file", out)
    make_folder(out)
    if not any(out.iterdir()):
        with suppress(FileExistsError):
            os.close(os.open(out / "scenario.toml", os.O_CREAT | os.O_EXCL, 0o666))
            return out
    raise InputError("this folder is not empty, and results are never overwritten: choose another --out", out)


def _claim_new(verb: str) -> Path:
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


def _versions(emulated: bool) -> dict[str, str]:
    versions = {"cellcache": __version__, "python": platform.python_version()}
    if emulated:
        versions["linux"] = platform.release()
    for library in LIBRARIES + (LAB_LIBRARIES if emulated else ()):
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
