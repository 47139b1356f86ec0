"""cellcache sweep: vary scenario keys over several seeds."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from testbed.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_schemes(parser)
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="a key's values; repeat it for every combination",
    )
    parser.add_argument(
        "--seeds", type=positive, default=5, metavar="N", help="seeds for each setting (default: 5)"
    )
    parser.add_argument("--emulate", action="store_true", help="run each point in a lab (needs root)")
    add_study_arguments(parser)


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="a new folder, or one to resume (default: in results/)"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=positive, metavar="N", help="local processes (default: one a core, or one lab)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def exit_status(study: dict[str, Any]) -> int:
    return 1 if not study["valid"] else 0 if study["complete"] else 2


def execute(arguments: argparse.Namespace) -> int:
    from testbed.cli.terminal import TerminalProgress
    from testbed.experiment.grid import grid, parse_variations
    from testbed.experiment.pools import open_pool
    from testbed.experiment.sweep import sweep
    from testbed.report.study_findings import sweep_setting, sweep_table
    from testbed.report.table import print_study

    cells = grid(arguments.scenario, arguments.set, parse_variations(arguments.vary), arguments.seeds)
    with (
        TerminalProgress() as progress,
        open_pool(arguments.jobs, arguments.scheduler, arguments.emulate, progress) as pool,
    ):
        document, path = sweep(
            cells, arguments.scheme, arguments.placement, arguments.emulate, arguments.out, pool, progress
        )
        progress.say(f"results: {path} (sweep.csv, report.html)")
    if arguments.json:
        options.print_json(document)
    else:
        print_study(document, f"{sweep_setting(document)}; means with 95% intervals", sweep_table(document))
    return exit_status(document)
