"""Checks the value of a key against its declaration, and writes it back as TOML can hold it."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Collection, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from testbed.errors import InputError, located, quoted, suggestion
from testbed.inputs import limits, units
from testbed.inputs.python_values import as_text, plain_value
from testbed.inputs.toml_document import key_name
from testbed.model.settings import Key

OTHER_STATIONS = "default"  # In a table by station, this entry covers the stations that are not named.

_DECIMAL = re.compile(r"[+-]?(inf|(\d+\.\d*|\.\d+|\d+(?=e))(e[+-]?\d+)?)", re.IGNORECASE)
_BASE_UNITS = {"size": "bytes", "bandwidth": "bit/s", "delay": "seconds", "duration": "seconds"}
# A bare bandwidth or delay means different things in different tools, so its unit must be written.
# For each of the two, this has a unit to suggest and the unit to write back.
_REQUIRED_UNITS = {"bandwidth": ("Mbit/s", "bit/s"), "delay": ("ms", "s")}


def parse_setting(key: Key, value: Any, folder: Path) -> Any:
    """The value in base units. It may come from TOML, a shell or Python. Paths start from `folder`."""
    one = partial(_parse_one, key, folder)
    try:
        if key.shape == "list":
            return _list_of(one, value)
        if key.shape == "span":
            return _span_of(one, value)
        return _table_of(one, value) if key.shape == "by station" and _is_table(value) else one(value)
    except InputError as error:
        raise InputError(key.private or error.cause) from None


def parse_parameter(value: Any) -> Any:
    """A scheme's parameter. It is saved with the results, so it must be something that TOML can hold."""
    if isinstance(value, list | tuple):
        return [parse_parameter(entry) for entry in value]
    value = plain_value(value)
    if isinstance(value, str) and _DECIMAL.fullmatch(
        value.strip()
    ):  # TOML's floats arrive as they were written
        return float(value)
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    if not isinstance(value, bool | int | float | str):
        raise InputError(
            f"expected a number, a text, true or false, or a list of them, not {quoted(value)}; "
            "give anything else with functools.partial"
        )
    return value


def written_setting(key: Key, value: Any) -> Any:
    """The TOML value that `parse_setting` reads back as `value`."""
    if isinstance(value, dict):
        return {name: written_setting(key, entry) for name, entry in value.items()}
    if isinstance(value, tuple):
        return [written_setting(key, entry) for entry in value]
    if key.kind in _REQUIRED_UNITS:
        return f"{value!r} {_REQUIRED_UNITS[key.kind][1]}"
    return value.as_posix() if isinstance(value, Path) else value


def _parse_one(key: Key, folder: Path, value: Any) -> Any:
    if key.kind == "columns":
        return _columns(value, key.choices)
    value = plain_value(value)
    if key.kind == "path":
        return _path(value, folder)
    if key.choices:
        return _choice(value, key.choices)
    parsed = _PARSERS[key.kind](value)
    if key.kind in _REQUIRED_UNITS and parsed and not units.has_unit(value):
        raise InputError(f'{quoted(value)} needs a unit, as in "{value}{_REQUIRED_UNITS[key.kind][0]}"')
    if key.within is not None:
        unit = f" {_BASE_UNITS[key.kind]}" if key.kind in _BASE_UNITS else ""
        if key.kind == "share" and parsed >= 1 and not units.has_unit(value):
            unit = f' (write a percentage as "{value}%")'
        _check_range(value, parsed, *key.within, key.ends, unit)
    return parsed


def _check_range(
    value: Any, number: float, least: float, most: float, ends: str = "[]", unit: str = ""
) -> None:
    above = least <= number if ends[0] == "[" else least < number
    below = number <= most if ends[1] == "]" else number < most
    if not (above and below):
        low = f"{'at least' if ends[0] == '[' else 'above'} {least:,}"
        high = f"{'at most' if ends[1] == ']' else 'below'} {most:,}"
        raise InputError(f"{quoted(value)} is out of range: it must be {low} and {high}{unit}")


def _is_table(value: Any) -> bool:
    """A pandas Series counts too, although it is no Mapping."""
    return callable(getattr(value, "items", None))


def _entries(value: Any, separator: str = ",") -> list[Any]:
    """The entries of a list, however it is given. Anything that is no list is a list of one."""
    if isinstance(value, str):
        return list(value.split(separator))
    if isinstance(value, set | frozenset):
        return sorted(value, key=str)
    is_list = (
        isinstance(value, Iterable) and not isinstance(value, dict | bytes) and getattr(value, "ndim", 1) > 0
    )
    return list(value) if is_list else [value]


def _list_of(one: Callable[[Any], Any], value: Any) -> tuple[Any, ...]:
    entries = _entries(value)
    if not entries:
        raise InputError("the list is empty")
    return tuple(map(one, entries))


def _span_of(one: Callable[[Any], Any], value: Any) -> tuple[Any, Any]:
    """Takes one value, `[least, most]` or `"least..most"`."""
    ends = _entries(value, "..")
    if len(ends) not in (1, 2) or one(ends[0]) > one(ends[-1]):
        raise InputError(f"expected one value or [least, most], not {quoted(value)}")
    return one(ends[0]), one(ends[-1])


def _table_of(one: Callable[[Any], Any], value: Any) -> dict[str, Any]:
    table = {}
    for written, entry in value.items():
        station = str(written) if isinstance(written, str) else as_text(written)
        if station in table:
            raise InputError(f"station {quoted(station)} is given twice")
        with located(None, what=f"station {quoted(station)}"):
            table[station] = one(entry)
    return table


def _pair(value: Any, what: str) -> list[Any]:
    entries = _entries(value)
    if len(entries) != 2:
        raise InputError(f"expected {what}, not {quoted(value)}")
    return [plain_value(entry) for entry in entries]


def _name(value: Any) -> str:
    """A tuple is a name too, because the nodes of a networkx grid are tuples."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | tuple) or not as_text(value):
        raise InputError(f"expected a name in quotes, not {quoted(value)}")
    if "\0" in as_text(value):
        raise InputError(f"{quoted(value)} holds a zero byte")
    return as_text(value)


def _pattern(value: Any) -> str:
    """Other tools write a named group as (?<name>...), which Python does not take."""
    text = value.pattern if isinstance(value, re.Pattern) else value
    if not isinstance(text, str):
        raise InputError(f"expected a regular expression in quotes, not {quoted(value)}")
    text = re.sub(r"(?<!\\)\(\?<(?=\w+>)", "(?P<", text)
    try:
        re.compile(text)
    except (re.error, RecursionError, OverflowError) as error:
        raise InputError(f"not a regular expression: {error}") from None
    return text


def _path(value: Any, folder: Path) -> Path:
    if not isinstance(value, str | int):
        raise InputError(f"expected the path of a file, not a {type(value).__name__}")
    text = _name(value)
    path = folder / os.path.expanduser(text)
    if "\\" in text and not os.path.exists(path):  # It was written on Windows.
        path = folder / text.replace("\\", "/")
    return Path(os.path.realpath(path.parent), path.name) if ".." in path.parts else path.absolute()


def _choice(value: Any, choices: Collection[str]) -> str:
    word = key_name(_name(value)).replace("_", "-")
    for choice in choices:
        if key_name(choice) == key_name(word):
            return choice
    raise InputError(f"{quoted(value)} is not one of {', '.join(choices)}{suggestion(word, choices)}")


def _switch(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"expected true or false, not {quoted(value)}")
    return word in ("true", "yes", "on", "1")


def _size(value: Any) -> int:
    """A computed size, such as 5% of a catalogue, is rounded. A small one with a fraction lacks its unit."""
    is_computed = isinstance(value, float) and 1000 <= value < float("inf")
    return units.parse_size(round(value) if is_computed else value)


def _portion(value: Any) -> float:
    number = units.parse_share(value)
    if number >= 1 and (units.has_unit(value) or number % 1 or number > limits.REQUESTS):
        raise InputError(f"{quoted(value)} is neither a share below 100% nor a number of requests")
    return number


def _period(value: Any) -> int | str:
    try:
        length = units.parse_duration(value) if units.has_unit(value) else units.parse_count(value)
    except InputError:
        length = 0
    if not 1e-9 <= length <= 10**12:
        raise InputError(f'{quoted(value)} is neither a count of requests nor a duration, such as "10 min"')
    return str(value).strip() if units.has_unit(value) else int(length)


def _position(value: Any) -> tuple[float, ...]:
    position = []
    for written, most in zip(_pair(value, "[latitude, longitude]"), (90, 180), strict=True):
        position.append(units.parse_number(written, ".", signed=True))
        _check_range(written, position[-1], -most, most)
    return tuple(position)


def _link(value: Any) -> tuple[str, ...]:
    return tuple(map(_name, _pair(value, 'a link\'s two ends, such as ["a", "b"]')))


def _columns(value: Any, roles: Collection[str]) -> dict[str, str]:
    if not _is_table(value):
        raise InputError('expected a table, such as { item = "url", size = 5 }')
    return {_choice(role, roles): _name(plain_value(column)) for role, column in value.items()}


_PARSERS: dict[str, Callable[[Any], Any]] = {
    "count": units.parse_count,
    "number": units.parse_number,
    "share": units.parse_share,
    "portion": _portion,
    "size": _size,
    "bandwidth": units.parse_bandwidth,
    "delay": units.parse_duration,
    "duration": units.parse_duration,
    "period": _period,
    "switch": _switch,
    "name": _name,
    "pattern": _pattern,
    "position": _position,
    "link": _link,
}
