"""The errors that reach users as one message, with no traceback."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from os import PathLike


class CellcacheError(Exception):
    """Bad input or a bad environment: exit status 2."""


class InputError(CellcacheError, ValueError):
    """Input that cannot be used. The message names the file, the place and the cause."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, line: int | None = None) -> None:
        place = "" if file is None else f"{file}: " if line is None else f"{file}, line {line}: "
        super().__init__(place + cause)
        self.cause, self.file = cause, file


@contextmanager
def located(file: str | PathLike[str] | None, line: int | None = None, what: str = "") -> Iterator[None]:
    """Give a place to the errors of the block that have none yet."""
    try:
        yield
    except InputError as error:
        if error.file is not None:
            raise
        raise InputError(f"{what}: {error.cause}" if what else error.cause, file, line) from None


def explained(error: BaseException) -> str:
    """An error as one message. One from the system names its file first, as ours do."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror[0].lower()}{error.strerror[1:]}"
    return str(error) or type(error).__name__


def quoted(value: object) -> str:
    """A user's value for a message: short, and with control characters escaped."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:76]}...{text[-1]}"


def listed(names: Iterable[str], most: int = 8) -> str:
    shown = [quoted(name) for name in islice(names, most + 1)]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown)


def suggestion(word: str, known: Iterable[str]) -> str:
    """A clause to append to an "unknown ..." message; empty when nothing is close."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""
