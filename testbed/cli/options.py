"""Arguments and output that several verbs share."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from testbed.experiment.result import Result
    from testbed.model.instance import Instance
    from testbed.model.progress import Progress


def add_scenario(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", nargs="?", type=Path, help="a TOML file (default: the paper's scenario)")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override a scenario key"
    )
    parser.add_argument("--help-keys", action=_ListKeys, nargs=0, help="list the scenario's keys and exit")


class _ListKeys(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *ignored: Any, **also: Any) -> None:
        from testbed.scenario.key_help import describe_keys

        print(describe_keys())
        parser.exit()


def add_schemes(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheme", action="append", default=[], metavar="S", help="a scheme from the list below; repeatable"
    )
    parser.add_argument(
        "--placement",
        action="append",
        default=[],
        type=Path,
        metavar="FILE",
        help="a placement file; repeatable",
    )
    parser.add_argument(
        "--baseline",
        metavar="S",
        help="count savings against this scheme, and run it too (default: lru, if it runs)",
    )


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
    parser.add_argument(
        "--brief", action="store_true", help="leave out the files with a row for each request"
    )


def run_comparison(arguments: argparse.Namespace, call: Callable[..., Result]) -> int:
    """`call` is `simulate` or `run`."""
    from testbed.report.table import print_run
    from testbed.results.stored import upgraded

    result = call(
        arguments.scenario,
        [*arguments.scheme, *arguments.placement],
        arguments.set,
        baseline=arguments.baseline,
        out=arguments.out or True,
        progress=True,
        brief=arguments.brief,
    )
    if arguments.json:
        print_json(result.to_dict())
    else:
        print_run(upgraded(result.to_dict()))
    return 0 if result.valid else 1
