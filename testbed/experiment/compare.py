"""The one loop that runs plans, in the simulator or in a lab."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from testbed.experiment.plans import choose_schemes, listed_choices, make_plan
from testbed.model.instance import Instance
from testbed.model.outcome import Outcome
from testbed.model.plan import Plan
from testbed.model.progress import Progress
from testbed.results.folder import ResultsFolder
from testbed.schemes.registry import find_scheme
from testbed.simulation.predict import load_kernels, predict


def compare(
    instance: Instance,
    schemes: Sequence[str],
    placement_file: Path | None,
    out: Path | None,
    emulated: bool,
    progress: Progress,
    bulk_files: bool = True,
) -> tuple[dict[str, Any], Path]:
    """Runs every scheme into a results folder. Whatever stops it, the finished schemes are kept."""
    recorder = _WarningRecorder(progress)
    chosen = choose_schemes(listed_choices([*schemes, *filter(None, [placement_file])]), instance.problem)
    if emulated:
        from testbed.lab.preflight import check_machine

        for name in filter(None, (event.scheme for event in instance.scenario.events)):
            find_scheme(name)
        check_machine(instance)
    elif instance.scenario.events:
        recorder.warn("the simulator ignores the scenario's events; `cellcache run` carries them out")
    folder = ResultsFolder(out, instance, emulated, bulk_files)
    recorder.record_in(folder)
    try:
        with _bench(instance, emulated, folder, recorder) as measure:
            for scheme in chosen:
                plan = scheme.plan(instance, recorder)
                outcome = measure(plan)
                progress.update(f"{plan.name}: writing results", 0, None)
                folder.add(outcome)
    except BaseException as error:
        cause = "interrupted" if isinstance(error, KeyboardInterrupt) else str(error) or type(error).__name__
        if folder.abandon(cause):
            progress.say(f"incomplete: what finished is kept in {folder.path}")
        raise
    return folder.finish(), folder.path


@contextmanager
def _bench(
    instance: Instance, emulated: bool, folder: ResultsFolder, progress: Progress
) -> Iterator[Callable[[Plan], Outcome]]:
    if emulated:
        from testbed.lab.session import Lab

        with Lab(instance, folder.path, progress, lambda name: make_plan(instance, name, progress)) as lab:
            folder.versions.update(lab.versions)
            yield lab.measure
    else:
        yield lambda plan: _simulate(instance, plan, progress)


def _simulate(instance: Instance, plan: Plan, progress: Progress) -> Outcome:
    progress.update(f"{plan.name}: simulating", 0, None)
    load_kernels(plan)
    start = time.perf_counter()
    predicted = predict(instance, plan)
    seconds = time.perf_counter() - start
    progress.say(f"{plan.name}: simulated {len(instance.workload.requests):,} requests")
    return Outcome(plan, predicted, seconds)


class _WarningRecorder(Progress):
    """Passes everything on, and keeps warnings for the result, where they outlast the terminal."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._early: list[str] = []
        self._record: Callable[[str], None] = self._early.append

    def record_in(self, folder: ResultsFolder) -> None:
        self._record = folder.warn
        for line in self._early:
            folder.warn(line)

    def say(self, line: str) -> None:
        self._progress.say(line)

    def warn(self, line: str) -> None:
        self._record(line)
        self._progress.warn(line)

    def update(self, task: str, done: float, total: float | None, note: str = "") -> None:
        self._progress.update(task, done, total, note)
