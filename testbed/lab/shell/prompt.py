"""Mininet's command line, with the lab's commands added."""

from __future__ import annotations

import inspect
import os
import shlex
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mininet import log
from mininet.cli import CLI

from testbed.errors import CellcacheError, InputError, suggestion
from testbed.lab.processes.daemons import LabError
from testbed.lab.scheme_runner import SchemeRunner
from testbed.lab.shell.commands import Commands, Lines
from testbed.model.plan import Plan

_COMMANDS = ("stations", "address", "fetch", "store", "rules", "replay", "energy", "scheme", "at", "capture")
_EVENTS = {
    "cache": "cache STATION down|up: kill a station's cache, or bring it back and refill it",
    "link": "link NODE NODE down|up: cut a link, or restore it",
    "reconnect": "reconnect STATION: have the station's switch lose its rules and connect again",
    "restart": "restart: kill the controller and start it again",
}


class Prompt(CLI):
    prompt = "cellcache> "
    readlineInited = True  # or Mininet writes a history file into root's home

    def __init__(
        self,
        runner: SchemeRunner,
        commands: Commands,
        script: tuple[Path, str] | None,
        clear: Callable[[], None],
    ) -> None:
        self._runner, self._script, self._clear = runner, script, clear
        self._actions: dict[str, Callable[..., Lines]] = {name: getattr(commands, name) for name in _COMMANDS}
        self._usage = {name: str(action.__doc__) for name, action in self._actions.items()} | _EVENTS
        self._actions.update({name: partial(commands.inject, name) for name in _EVENTS})
        if script is None and sys.stdin.isatty():
            super().__init__(runner.lab.fabric.net)
            return
        # A host's command is sent whatever is ready on standard input, which must not be the next line.
        with open(os.pipe()[0]) as silent:
            self._script = script or (Path("standard input"), sys.stdin.read())
            super().__init__(runner.lab.fabric.net, stdin=silent)

    def run(self) -> None:
        if self._script is None:
            print("Mininet's commands work here, and `help` lists the lab's own.")
            super().run()
            return
        file, text = self._script
        for number, line in enumerate(text.splitlines(), 1):
            if line := self.precmd(line):
                print(self.prompt + line, flush=True)
                try:
                    if self.onecmd(line):
                        return
                except CellcacheError as error:
                    raise InputError(str(error), file, number) from None

    def precmd(self, line: str) -> str:
        """Labels and URLs may contain #, so only a whole line is a comment."""
        return "" if line.lstrip().startswith("#") else line.strip()

    def completenames(self, text: str, *ignored: Any) -> list[str]:
        return sorted(
            {
                *super().completenames(text, *ignored),
                *(name for name in self._actions if name.startswith(text)),
            }
        )

    def onecmd(self, line: str) -> Any:
        verb = line.split(maxsplit=1)[0] if line else ""
        try:
            if verb in self._actions:
                return self._perform(verb, line)
            if verb and not (verb in self.mn or hasattr(self, f"do_{verb}") or verb.startswith("?")):
                raise LabError(
                    f"unknown command {verb!r}{suggestion(verb, [*self._actions, *self.mn])}; try `help`"
                )
            return super().onecmd(line)
        except CellcacheError as error:
            if self._script is not None:
                raise
            print(error)
            self._runner.lab.supervisor.check()  # a dead daemon ends the lab
            return None

    def do_switch(self, line: str) -> None:
        """Not available here: use `reconnect STATION`, or `link NODE NODE down`."""
        raise LabError(
            "Mininet's `switch` would bring the switch back without the lab's controller and settings; "
            "use `reconnect STATION` for a reboot, or `link NODE NODE down` to cut it off"
        )

    def do_help(self, line: str) -> None:
        if line in self._usage:
            print(self._usage[line])
            return
        super().do_help(line)
        if not line:
            print(
                "The lab's own commands (quote a label that has spaces):", *self._usage.values(), sep="\n  "
            )

    def _perform(self, verb: str, line: str) -> None:
        try:
            words = shlex.split(line)[1:]
            inspect.signature(self._actions[verb]).bind(*words)
        except (TypeError, ValueError):
            raise LabError(f"usage: {self._usage[verb]}") from None
        try:
            lines = list(self._actions[verb](*words))
        finally:
            self._clear()
        print(*lines, sep="\n", flush=True)


def run_prompt(
    runner: SchemeRunner, plan: Plan, script: tuple[Path, str] | None, clear: Callable[[], None]
) -> bool:
    """Returns whether everything that was measured agreed with the plan."""
    for handler in log.lg.handlers:
        handler.setStream(sys.stdout)
    log.setLogLevel("output")
    runner.has_other_traffic = True
    commands = Commands(runner, plan)
    clear()
    Prompt(runner, commands, script, clear)
    runner.stop_captures()
    sys.stdout.flush()
    return commands.valid
