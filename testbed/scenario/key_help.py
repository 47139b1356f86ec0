"""The list of scenario keys for the command's help."""

from __future__ import annotations

import json
import textwrap
from itertools import zip_longest
from typing import Any

from testbed.inputs.units import format_size
from testbed.model.settings import Key, Scenario
from testbed.scenario.keys import EVENT_KEYS, KEYS, PARAMETERS, value_of
from testbed.scenario.values import written_setting

WIDTH = 80


def describe_keys() -> str:
    """A table of every key with its default and its help, at most 80 columns wide."""
    rows = [("key", "default", "meaning")]
    rows += [(name, shown_default(name), _help(key)) for name, key in KEYS.items()]
    rows.append(("events", "none", f"What strikes the lab: a list of tables of {', '.join(EVENT_KEYS)}"))
    rows.append((f"{PARAMETERS}.NAME", "none", "A keyword argument, for each scheme that takes it"))
    key_width, default_width = (max(len(row[column]) for row in rows) + 2 for column in (0, 1))
    lines = []
    for name, default, meaning in rows:
        wrapped = textwrap.wrap(meaning, WIDTH - key_width - default_width, break_on_hyphens=False)
        for left, text in zip_longest([name.ljust(key_width) + default], wrapped, fillvalue=""):
            lines.append(left.ljust(key_width + default_width) + text)
    return "\n".join(lines)


def shown_default(name: str) -> str:
    """A key's default as `--set` takes it, or in words where leaving the key out is the default."""
    key, value = KEYS[name], value_of(Scenario(), name)
    return key.unset if value is None else _shown(key, value)


def _shown(key: Key, value: Any) -> str:
    if isinstance(value, tuple):
        return (".." if key.shape == "span" else ",").join(_shown(key, entry) for entry in value)
    if key.kind == "size":
        return format_size(value).replace(" ", "")
    written = written_setting(key, value)
    return written if isinstance(written, str) else json.dumps(written).removesuffix(".0")


def _help(key: Key) -> str:
    return f"{key.help}: {', '.join(key.choices)}" if key.choices and key.kind == "name" else key.help
