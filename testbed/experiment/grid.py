"""From the varied keys of a sweep to its scenarios."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Number
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from testbed.errors import InputError
from testbed.inputs.toml_document import key_name
from testbed.model.settings import Scenario
from testbed.scenario.load import Overrides, load_scenario

MOST_POINTS = 100_000
# A quoted string (where a value may start), a bracket, or a comma.
TOKEN = re.compile(r"""(?:^|(?<=[,\[{=]))\s*(?:"(?:[^"\\]|\\.)*"|'[^']*')|[\[\]{},]""")


@dataclass(frozen=True)
class Cell:
    """One combination of the varied keys."""

    texts: dict[str, str]  # as the user wrote them
    values: dict[str, float | str]  # numbers in base units, and anything else as written
    scenarios: list[Scenario]  # one for each seed

    def label(self, scenario: Scenario) -> str:
        return ", ".join([*(f"{key}={text}" for key, text in self.texts.items()), f"seed {scenario.seed}"])


class Variant(NamedTuple):
    """One value of a varied key."""

    text: str  # for tables and charts
    override: str | Mapping[str, Any]


def parse_variations(variations: Mapping[str, Iterable[Any]] | Iterable[str]) -> dict[str, list[Variant]]:
    """From Python values by key, or from the command line's `KEY=A,B,C`."""
    if isinstance(variations, Mapping):
        found = [_from_python(key, values) for key, values in variations.items()]
    else:
        found = [_from_text(text) for text in ([variations] if isinstance(variations, str) else variations)]
    varied: dict[str, list[Variant]] = {}
    for key, variants, place in found:
        if key == "seed":
            raise InputError(
                "give the number of seeds with --seeds or seeds=, and the first as the key seed", place
            )
        if key in varied:
            raise InputError("this key is varied twice; give all its values at once", place)
        varied[key] = variants
    return varied


def grid(path: Path | None, overrides: Overrides, varied: dict[str, list[Variant]], seeds: int) -> list[Cell]:
    """Every combination, each checked now, so that a slip in the last value does not wait for its turn."""
    count = seeds * math.prod(map(len, varied.values()))
    if count > MOST_POINTS:
        raise InputError(f"this sweep has {count:,} points, and the most is {MOST_POINTS:,}")
    fixed = [overrides] if isinstance(overrides, Mapping) else overrides
    cells: dict[tuple[float | str, ...], Cell] = {}  # by value, so that 1GB and 1000MB are one
    for combination in itertools.product(*varied.values()):
        texts = {key: variant.text for key, variant in zip(varied, combination, strict=True)}
        with blaming_vary(texts):
            scenario = load_scenario(path, [*fixed, *(variant.override for variant in combination)])
        values = {key: _value(scenario, key, text) for key, text in texts.items()}
        scenarios = [replace(scenario, seed=scenario.seed + step) for step in range(seeds)]
        cells.setdefault(tuple(values.values()), Cell(texts, values, scenarios))
    return list(cells.values())


def _from_text(variation: str) -> tuple[str, list[Variant], str]:
    written, _, text = str(variation).partition("=")
    key, values = _key(written), _split(text)
    if not key or not all(values):
        raise InputError("write KEY=A,B,C, as in --vary cache.capacity=1GB,2GB,5GB", f"--vary {variation!r}")
    return key, [Variant(value, f"{key}={value}") for value in dict.fromkeys(values)], f"--vary {key}"


def _from_python(written: str, values: Iterable[Any]) -> tuple[str, list[Variant], str]:
    key, place = _key(str(written)), f"vary[{written!r}]"
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str | Mapping) else []
    if not listed:
        raise InputError('give a list of values, as in {"cache.capacity": ["1 GB", "2 GB"]}', place)
    return key, [Variant(_text(value, n), {key: value}) for n, value in enumerate(listed, 1)], place


def _text(value: object, number: int) -> str:
    """A graph or a table has no short text, so it is known by its name or its place in the list."""
    if isinstance(value, float):
        return f"{value:,.6g}" if abs(value) < 1e6 else f"{value:,.0f}"
    if isinstance(value, str | PathLike | Number | list | tuple | dict | None) and len(str(value)) <= 200:
        return str(value)
    name = getattr(value, "graph", {}).get("name") if hasattr(value, "adj") else None
    return f"{name or type(value).__name__} ({number})"


def _key(written: str) -> str:
    parts = written.strip().split(".", 2)
    return ".".join([*map(key_name, parts[:2]), *parts[2:]])


@contextmanager
def blaming_vary(texts: dict[str, str]) -> Iterator[None]:
    """The loader knows a varied value as one more setting, so its errors need the right place."""
    try:
        yield
    except InputError as error:
        for key, text in texts.items():
            for setting, variation in (
                (f"--set {key}={text}", f"--vary {key}={text}"),
                (f"settings[{key!r}]", f"vary[{key!r}]"),
            ):
                if str(error).startswith(setting):
                    raise InputError(str(error).replace(setting, variation, 1)) from None
        raise


def _split(text: str) -> list[str]:
    """At the commas outside quotes, lists and tables."""
    values, start, depth = [], 0, 0
    for token in TOKEN.finditer(text):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if token[0] == "," and depth <= 0:
            values.append(text[start : token.start()])
            start = token.end()
    return [value.strip() for value in (*values, text[start:])]


def _value(scenario: Scenario, key: str, text: str) -> float | str:
    value: object = scenario
    for part in key.split(".", 2):
        value = value.get(part.strip("\"'")) if isinstance(value, dict) else getattr(value, part, None)
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        return value
    return value if isinstance(value, str) else text
