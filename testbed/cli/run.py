"""cellcache run: emulate schemes on real packets, and validate them."""

from __future__ import annotations

import argparse

from testbed.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_comparison(parser)


def execute(arguments: argparse.Namespace) -> int:
    from testbed.bootstrap.machine import require_root

    require_root()  # before a large trace is read
    return options.run_comparison(arguments, emulated=True)
