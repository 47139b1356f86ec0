"""From `--vary KEY=A,B,C` to scenarios."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from testbed.errors import InputError
from testbed.inputs.toml_document import key_name
from testbed.model.settings import Scenario
from testbed.scenario.load import load_scenario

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


def parse_variations(variations: Sequence[str]) -> dict[str, list[str]]:
    varied: dict[str, list[str]] = {}
    for variation in variations:
        written, _, text = variation.partition("=")
        parts = written.strip().split(".", 2)
        key, values = ".".join([*map(key_name, parts[:2]), *parts[2:]]), _split(text)
        if not key or not all(values):
            raise InputError(
                "write KEY=A,B,C, as in --vary cache.capacity=1GB,2GB,5GB", f"--vary {variation!r}"
            )
        if key == "seed":
            raise InputError(
                "give the number of seeds with --seeds, and the first with --set seed=N", "--vary seed"
            )
        if key in varied:
            raise InputError("this key is varied twice; give all its values at once", f"--vary {key}")
        varied[key] = list(dict.fromkeys(values))
    return varied


def grid(path: Path | None, overrides: Sequence[str], varied: dict[str, list[str]], seeds: int) -> list[Cell]:
    """Every combination, each checked now, so that a slip in the last value does not wait for its turn."""
    count = seeds * math.prod(map(len, varied.values()))
    if count > MOST_POINTS:
        raise InputError(f"this sweep has {count:,} points, and the most is {MOST_POINTS:,}")
    cells: dict[tuple[float | str, ...], Cell] = {}  # by value, so that 1GB and 1000MB are one
    for combination in itertools.product(*varied.values()):
        texts = dict(zip(varied, combination, strict=True))
        changes = [f"{key}={text}" for key, text in texts.items()]
        try:
            scenario = load_scenario(path, [*overrides, *changes])
        except InputError as error:
            if str(error).startswith(tuple(f"--set {change}" for change in changes)):
                raise InputError(str(error).replace("--set", "--vary", 1)) from None
            raise
        values = {key: _value(scenario, key, text) for key, text in texts.items()}
        scenarios = [replace(scenario, seed=scenario.seed + step) for step in range(seeds)]
        cells.setdefault(tuple(values.values()), Cell(texts, values, scenarios))
    return list(cells.values())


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
    return value if isinstance(value, int | float | str) and not isinstance(value, bool) else text
