"""cellcache doctor: checks this machine, and names each fix."""

from __future__ import annotations

import argparse
from dataclasses import asdict

from testbed.bootstrap.checks import check_machine
from testbed.cli.options import print_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 2 when something that a run needs is missing."


def execute(arguments: argparse.Namespace) -> int:
    checks = check_machine()
    ready = all(check.status != "missing" for check in checks)
    if arguments.json:
        print_json({"format": 1, "ready": ready, "checks": [asdict(check) for check in checks]})
    else:
        width = max(len(check.name) for check in checks)
        for check in checks:
            print(f"{check.status:8} {check.name:{width}}  {check.detail}")
            if check.fix:
                print(f"{'':8} {'':{width}}  fix: {check.fix}")
        print("Nothing that a run needs is missing." if ready else "Not ready: apply the fixes above.")
    return 0 if ready else 2
