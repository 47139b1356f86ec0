"""Arguments and output that several verbs share."""

from __future__ import annotations

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.model.instance import Instance
    from testbed.model.progress import Progress


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", type=Path, help="a TOML file (default: the paper's scenario)")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override a scenario key"
    )


def add_schemes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheme", action="append", default=[], metavar="S", help="a scheme, or module:function; repeatable"
    )
    parser.add_argument("--placement", type=Path, metavar="FILE", help="a placement of your own")


def add_results_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="a new or empty folder (default: in results/)"
    )


def load_instance(arguments: argparse.Namespace, progress: Progress) -> Instance:
    from testbed.scenario.build import build_instance
    from testbed.scenario.load import load_scenario

    return build_instance(load_scenario(arguments.scenario, arguments.set), progress)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def add_comparison(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    add_schemes(parser)
    add_results_folder(parser)


def run_comparison(arguments: argparse.Namespace, emulated: bool) -> int:
    from testbed.cli.terminal import TerminalProgress
    from testbed.experiment.compare import compare
    from testbed.report.table import print_table

    with TerminalProgress() as progress:
        instance = load_instance(arguments, progress)
        result, path = compare(
            instance, arguments.scheme, arguments.placement, arguments.out, emulated, progress
        )
        progress.say(f"results: {path} (open report.html)")
    if arguments.json:
        print_json(result)
    else:
        print_table(result)
    return 0 if result["valid"] else 1
