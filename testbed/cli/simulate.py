"""cellcache simulate: the lab's result, without root or packets."""

from __future__ import annotations

import argparse

from testbed.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_scenario(parser)
    options.add_schemes(parser)
    options.add_results_folder(parser)


def execute(arguments: argparse.Namespace) -> int:
    from testbed.cli.terminal import TerminalProgress
    from testbed.experiment.compare import compare
    from testbed.report.table import print_table

    with TerminalProgress() as progress:
        instance = options.load_instance(arguments, progress)
        result, path = compare(
            instance, arguments.scheme, arguments.placement, arguments.out, False, progress
        )
        progress.say(f"results: {path} (open report.html)")
    if arguments.json:
        options.print_json(result)
    else:
        print_table(result)
    return 0
