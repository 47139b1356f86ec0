"""cellcache report: rebuild a results folder's report.html."""

from __future__ import annotations

import argparse
from pathlib import Path

from testbed.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", type=Path, metavar="DIR", help="the results of run, simulate, sweep or paper"
    )


def execute(arguments: argparse.Namespace) -> int:
    from testbed.report.publish import rebuild
    from testbed.report.table import print_line

    path = rebuild(arguments.folder)
    if arguments.json:
        options.print_json({"report": str(path)})
    else:
        print_line(str(path))
    return 0
