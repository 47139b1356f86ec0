"""cellcache simulate: the lab's result, without root or packets."""

from __future__ import annotations

import argparse

from testbed.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_comparison(parser)


def execute(arguments: argparse.Namespace) -> int:
    from testbed.experiment.calls import simulate

    return options.run_comparison(arguments, simulate)
