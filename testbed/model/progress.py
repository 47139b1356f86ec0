"""How long work tells its caller where it is."""

from __future__ import annotations


class Progress:
    """Says nothing. The command line's subclass draws bars."""

    def say(self, line: str) -> None:
        """A finished phase, in one line."""

    def warn(self, line: str) -> None:
        """Something that the user asked for and will not get, or that makes a figure mislead."""

    def update(self, task: str, done: float, total: float | None, note: str = "") -> None:
        """Show `task` as the work in hand, in place of any other."""

    def clear(self) -> None:
        """Take the work in hand off the screen."""


class WarningRecorder(Progress):
    """Passes everything on, and keeps the warnings for the result, where they outlast the terminal."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.warnings: list[str] = []

    def say(self, line: str) -> None:
        self._progress.say(line)

    def warn(self, line: str) -> None:
        if line not in self.warnings:
            self.warnings.append(line)
            self._progress.warn(line)

    def update(self, task: str, done: float, total: float | None, note: str = "") -> None:
        self._progress.update(task, done, total, note)

    def clear(self) -> None:
        self._progress.clear()
