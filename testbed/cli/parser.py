"""argparse, with suggestions for mistyped flags, a warning for repeated ones, and the schemes in its help."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable
from typing import Any

from testbed.errors import suggestion


class Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.register("action", None, _LastValueWins)

    @property
    def flags(self) -> list[str]:
        return [flag for action in self._actions for flag in action.option_strings]

    def refuse(self, words: Iterable[str]) -> None:
        """Exit over words that are no argument of this verb."""
        for word in words:
            if word.startswith("-"):
                flag = word.partition("=")[0]
                self.error(f"unrecognized arguments: {flag}{suggestion(flag, self.flags)}")
        self.error(f"unrecognized arguments: {' '.join(words)}")

    def format_help(self) -> str:
        takes_schemes = "--scheme" in self.flags or "--version" in self.flags
        return super().format_help() + (_schemes_help() if takes_schemes else "")


class _LastValueWins(argparse.Action):
    """As argparse's own, which scripts rely on to override a flag; but it says what it drops."""

    def __call__(self, parser: argparse.ArgumentParser, namespace: Any, value: Any, flag: Any = None) -> None:
        given = vars(namespace).setdefault("flags_given", set())
        if flag and self.dest in given and (earlier := getattr(namespace, self.dest)) != value:
            print(f"warning: {flag} is given twice: {value} counts, and {earlier} does not", file=sys.stderr)
        given.add(self.dest)
        setattr(namespace, self.dest, value)


def _schemes_help() -> str:
    try:
        from testbed.schemes.online import PolicyScheme, StrategyScheme
        from testbed.schemes.plugins import installed_schemes
        from testbed.schemes.registry import built_in
        from testbed.schemes.static import PlacementScheme
    except ImportError:  # run.py gives its help before anything is installed
        return "\n`simulate --help` lists the schemes.\n"
    placements = {
        name: scheme.summary for name, scheme in built_in().items() if isinstance(scheme, PlacementScheme)
    }
    strategies = {name: each.summary for name, each in built_in().items() if isinstance(each, StrategyScheme)}
    policies = {name: each.summary for name, each in built_in().items() if isinstance(each, PolicyScheme)}
    own = {name: entry.value for name, entry in installed_schemes().items()}
    groups = {
        "online policies, which decide what a cache evicts": policies,
        "online strategies, which decide who serves and who keeps a copy": strategies
        | {"STRATEGY+POLICY": "the two combined, as in lcd+sieve; a strategy alone uses lru"},
        "placement schemes": placements,
        "placing again, or in hindsight": {
            "periodic+SCHEME": "places again every periodic.every, and pays for its moves"
        }
        | {
            name: each.summary
            for name, each in built_in().items()
            if name not in placements | strategies | policies
        },
        "your own schemes": own | {"MODULE:NAME": "a placement function, Policy, Strategy or ScoringAgent"},
    }
    return "".join(
        f"\n{title}:\n" + "".join(f"  {name:17} {summary}\n" for name, summary in schemes.items())
        for title, schemes in groups.items()
    )
