"""A scenario file's TOML, with the line of each key for messages."""

from __future__ import annotations

import re
import sys
from collections import defaultdict
from functools import cached_property
from pathlib import Path
from typing import Any

from testbed.errors import InputError, quoted
from testbed.inputs.files.text import read_text

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_HINTS = (
    ("[\u201c\u201d\u201e\u2018\u2019]", 'use straight quotes (")'),
    ("[\u00a0\u200b\u202f]", "it holds a no-break or zero-width space: type a plain one"),
    (r'"[^"]*\\', "write a path with / or in 'single quotes'"),
    (r"=\s*[0-9]+(,[0-9]+)+\s*(#|$)", "write a number with a decimal point and no commas"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in small letters"),
    (r"=\s*(#|$)", "the value is missing"),
    (r"""=\s*(?![0-9.]+\s*(#|$))[^\s"'\[{]""", 'put text and values with units in quotes, as in "5 GB"'),
    (r"^\s*\w+\s*:", "write key = value"),
)


def key_name(written: str) -> str:
    return re.sub(r"[-\s]+", "_", written.strip().lower())


def parse_value(text: str) -> Any:
    """Parses a TOML value. Anything else stays text, so that a shell user needs no second pair of quotes."""
    try:
        document = tomllib.loads(f"value = {text}", parse_float=str)
    except (ValueError, RecursionError):
        if text.startswith("[") and text.endswith("]") and "{" not in text:
            return text[1:-1].split(",")  # The shell took the quotes off the strings of this list.
        return text
    return document["value"] if len(document) == 1 and "#" not in text.rpartition('"')[2] else text


class Document:
    def __init__(self, path: Path) -> None:
        self.notes: list[str] = []
        text = read_text(path, self.notes)
        self._lines = text.split("\n")
        try:
            # Floats stay as written: `items = 10.000` must not pass for 10.
            self.content: dict[str, Any] = tomllib.loads(text, parse_float=str)
        except RecursionError:
            raise InputError("is nested too deeply to be a scenario", path) from None
        except ValueError as error:
            raise self._syntax_error(str(error), path) from None

    def line_of(self, key: str, occurrence: int = 0) -> int | None:
        """Where a dotted key is set or, failing that, the table that holds it."""
        while key and key not in self._key_lines:
            key = key.rpartition(".")[0]
        lines = self._key_lines.get(key)
        return lines[min(occurrence, len(lines) - 1)] if lines else None

    @cached_property
    def _key_lines(self) -> dict[str, list[int]]:
        table, found = "", defaultdict(list)
        for number, line in enumerate(self._lines, 1):
            if header := re.match(r"\s*\[+([\w\s.-]+)\]+\s*(#|$)", line):
                table = name = key_name(header[1])
            elif entry := re.match(r"([\w\s.-]+)=", line):
                name = ".".join(filter(None, [table, key_name(entry[1])]))
            else:
                continue
            found[".".join(name.split(".")[:2])].append(number)
        return found

    def _syntax_error(self, message: str, path: Path) -> InputError:
        place = re.search(r" \(at line (\d+), column \d+\)| \(at end of document\)", message)
        if place is None:
            return InputError(f"not valid TOML: {message}", path)
        number = int(place[1] or len(self._lines))
        line = self._lines[number - 1].strip(" \t")
        hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
        if "overwrite" in message or "twice" in message:
            hint = "; it is given twice"
        return InputError(
            f"{quoted(line)} is not valid TOML ({message[: place.start()]}){hint}", path, number
        )
