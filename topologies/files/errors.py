"""The errors that reach users as one message, with no traceback."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from os import PathLike


class CellcacheError(Exception):
    """Bad input or a bad environment: exit status 2."""


class InputError(CellcacheError, ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, line: int | None = None) -> None:
        place = "" if file is None else f"{file}: " if line is None else f"{file}, line {line}: "
        super().__init__(place + cause)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to append to an "unknown ..." message; empty when nothing is close."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""
