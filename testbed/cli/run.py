"""cellcache run: emulate schemes on real packets, and validate them."""

from __future__ import annotations

import argparse

from testbed.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_comparison(parser)


def execute(arguments: argparse.Namespace) -> int:
    from testbed.experiment.calls import run

    return options.run_comparison(arguments, run)
