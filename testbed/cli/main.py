"""Parses the command line and turns errors into exit statuses."""

from __future__ import annotations

import argparse
import importlib
import io
import sys
from collections.abc import Sequence

from testbed import __version__
from testbed.errors import CellcacheError

# Each verb is a module here with add_arguments(parser) and execute(arguments) -> exit status.
# They import the stages inside execute, so that --help stays quick.
VERBS = {
    "run": "emulate schemes on real packets and validate them (the default; needs root)",
    "simulate": "the same result, without packets",
    "solve": "compute one placement",
    "inspect": "show how a topology or trace is read",
    "sweep": "vary scenario keys over several seeds",
    "paper": "draw the paper's figures 3 to 6",
    "report": "rebuild a results folder's report.html",
    "lab": "bring a scenario up and open a prompt (needs root)",
    "doctor": "check this machine, and name each fix",
}


def with_verb(words: Sequence[str]) -> list[str]:
    if words and words[0] in (*VERBS, "-h", "--help", "--version"):
        return list(words)
    return ["run", *words]


def build_parser(chosen: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cellcache", description="Decide what base stations cache, then prove it on real packets."
    )
    parser.add_argument("--version", action="version", version=f"cellcache {__version__}")
    verbs = parser.add_subparsers(dest="verb", metavar="VERB")
    for name, summary in VERBS.items():
        verb = verbs.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = importlib.import_module(f"testbed.cli.{name}")
            verb.add_argument("--json", action="store_true", help="print one JSON document")
            module.add_arguments(verb)
            verb.set_defaults(execute=module.execute)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for labels that the terminal cannot show
    words = with_verb(sys.argv[1:] if argv is None else argv)
    arguments = build_parser(words[0]).parse_args(words)
    try:
        return int(arguments.execute(arguments))
    except KeyboardInterrupt:
        print("cellcache: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 141
    except (CellcacheError, OSError) as error:
        print(f"cellcache: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("cellcache: out of memory; use fewer stations, items or requests", file=sys.stderr)
        return 2
