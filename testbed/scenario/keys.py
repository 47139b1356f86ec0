"""What each scenario key accepts. A key with no rule of its own is checked by its type."""

from __future__ import annotations

import os
import types
import typing
from collections.abc import Callable, Collection
from dataclasses import fields
from functools import cache
from pathlib import Path
from typing import Any

from testbed.errors import InputError, located, quoted, suggestion
from testbed.inputs import limits, units
from testbed.inputs.toml_document import key_name
from topologies.generators import KINDS

Rule = Callable[[Any], Any]

# What each action of an event applies to.
ACTIONS = {
    "cache-down": "station",
    "cache-up": "station",
    "switch-reconnect": "station",
    "link-down": "link",
    "link-up": "link",
    "controller-restart": None,
    "replace": "scheme",
}
ROLES = ("time", "date", "station", "client", "item", "size", "rate", "method", "status")
OTHER_STATIONS = "default"  # in a table by station, the value of those that it does not name


@cache
def key_types(section: type) -> dict[str, Any]:
    hints = typing.get_type_hints(section)
    return {field.name: hints[field.name] for field in fields(section) if field.compare}


def plain_type(hint: Any) -> Any:
    """`X` for `X | None`."""
    return typing.get_args(hint)[0] if isinstance(hint, types.UnionType) else hint


def rule_for(key: str, hint: Any) -> Rule:
    return _RULES.get(key) or _RULES_BY_TYPE[plain_type(hint)]


def resolve_path(text: str, folder: Path) -> Path:
    path = folder / os.path.expanduser(text.strip())
    if "\\" in text and not os.path.exists(path):  # written on Windows
        path = folder / text.strip().replace("\\", "/")
    return Path(os.path.realpath(path.parent), path.name) if ".." in path.parts else path.absolute()


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise InputError(f"expected a name in quotes, not {quoted(value)}")
    if "\0" in str(value):
        raise InputError(f"{quoted(value)} holds a zero byte")
    return str(value).strip()


def _switch(value: Any) -> bool:
    words = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False}
    answer = (words | {"0": False}).get(str(value).strip().lower())
    if answer is None:
        raise InputError(f"expected true or false, not {quoted(value)}")
    return answer


def _choice(choices: Collection[str]) -> Rule:
    def rule(value: Any) -> str:
        word = key_name(_text(value)).replace("_", "-")
        if word not in choices:
            raise InputError(f"{quoted(value)} is not one of {', '.join(choices)}{suggestion(word, choices)}")
        return word

    return rule


def _ranged(parse: Rule, least: float, most: float, ends: str = "[]", unit: str = "") -> Rule:
    """`ends` as in mathematics: a round bracket leaves that end out."""

    def rule(value: Any) -> Any:
        number = parse(value)
        if (least <= number if ends[0] == "[" else least < number) and (
            number <= most if ends[1] == "]" else number < most
        ):
            return number
        low = f"{'at least' if ends[0] == '[' else 'above'} {least:,}"
        high = f"{'at most' if ends[1] == ']' else 'below'} {most:,}"
        raise InputError(f"{quoted(value)} is out of range: it must be {low} and {high}{unit}")

    return rule


def _with_unit(parse: Rule, example: str) -> Rule:
    """For quantities whose bare numbers mean different things in different tools."""

    def rule(value: Any) -> Any:
        number = parse(value)
        if number and not units.has_unit(value):
            raise InputError(f'{quoted(value)} needs a unit, as in "{value}{example}"')
        return number

    return rule


def _list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else value.split(",") if isinstance(value, str) else [value]


def _names(value: Any) -> tuple[str, ...]:
    if not _list(value):
        raise InputError("the list is empty")
    return tuple(_text(name) for name in _list(value))


def _pair(first: Rule, second: Rule, what: str) -> Rule:
    def rule(value: Any) -> tuple[Any, Any]:
        if len(_list(value)) != 2:
            raise InputError(f"expected {what}, not {quoted(value)}")
        return first(_list(value)[0]), second(_list(value)[1])

    return rule


def _span(each: Rule) -> Rule:
    """One value, `[least, most]` or `"least..most"`."""

    def rule(value: Any) -> tuple[Any, Any]:
        ends = value if isinstance(value, list) else value.split("..") if isinstance(value, str) else [value]
        if len(ends) not in (1, 2) or each(ends[0]) > each(ends[-1]):
            raise InputError(f"expected one value or [least, most], not {quoted(value)}")
        return each(ends[0]), each(ends[-1])

    return rule


def _by_station(each: Rule) -> Rule:
    def rule(value: Any) -> Any:
        if not isinstance(value, dict):
            return each(value)
        table = {}
        for station, entry in value.items():
            with located(None, what=f"station {quoted(station)}"):
                table[station] = each(entry)
        return table

    return rule


def _part(value: Any) -> float:
    """A share of the requests, or a count of them."""
    number = units.parse_share(value)
    if number >= 1 and (units.has_unit(value) or number % 1 or number > limits.REQUESTS):
        raise InputError(f"{quoted(value)} is neither a share below 100% nor a number of requests")
    return number


def _columns(value: Any) -> dict[str, str]:
    if not isinstance(value, dict):
        raise InputError('expected a table, such as { item = "url", size = 5 }')
    return {_choice(ROLES)(role): _text(column) for role, column in value.items()}


def _clients(value: Any) -> str:
    if isinstance(value, dict):
        raise InputError(
            "name a CSV file with the columns client,station: the scenario is copied into the results, "
            "and client names must not be"
        )
    return _text(value)


def _signed(value: Any) -> float:
    return units.parse_number(value, ".", signed=True)


_BANDWIDTH = _ranged(_with_unit(units.parse_bandwidth, "Mbit/s"), 1000, 10**15, unit=" bit/s")
_DELAY = _ranged(_with_unit(units.parse_duration, "ms"), 0, 60, unit=" seconds")
_LOSS = _ranged(units.parse_share, 0, 1, "[)", ' (write a percentage as "1%")')
_SHARE = _ranged(units.parse_share, 0, 1)
_WAIT = _ranged(units.parse_duration, 0, 10**7, "(]", " seconds")
_POSITIVE = _ranged(units.parse_number, 0, 10**9, "(]")
_REWARD = _by_station(_ranged(units.parse_number, 0, 10**18))

_RULES_BY_TYPE: dict[Any, Rule] = {
    bool: _switch,
    int: units.parse_count,
    float: units.parse_number,
    str: _text,
    Path: _text,
}
_RULES: dict[str, Rule] = {
    "seed": _ranged(units.parse_count, 0, 2**63 - 1),
    "topology.kind": _choice(KINDS),
    "topology.size": _ranged(units.parse_count, 1, limits.STATIONS),
    "topology.nearest": _ranged(units.parse_count, 1, limits.STATIONS),
    "topology.center": _pair(_ranged(_signed, -90, 90), _ranged(_signed, -180, 180), "[latitude, longitude]"),
    "topology.stations": _names,
    "topology.origin_hops": _ranged(units.parse_count, 0, limits.LINK_HOPS),
    "topology.bandwidth": _BANDWIDTH,
    "topology.delay": _DELAY,
    "topology.loss": _LOSS,
    "topology.origin_bandwidth": _BANDWIDTH,
    "topology.origin_delay": _DELAY,
    "topology.origin_loss": _LOSS,
    "cache.capacity": _by_station(_ranged(units.parse_size, 0, limits.CAPACITY_BYTES, unit=" bytes")),
    "workload.items": _ranged(units.parse_count, 1, limits.ITEMS),
    "workload.zipf": _ranged(units.parse_number, 0, 20),
    "workload.requests": _ranged(units.parse_count, 1, limits.REQUESTS),
    "workload.item_size": _span(_ranged(units.parse_size, 1, limits.ITEM_BYTES, unit=" bytes")),
    "workload.users": _span(_ranged(units.parse_count, 1, 10**9)),
    "workload.similarity": _SHARE,
    "workload.drift": _SHARE,
    "workload.demand_error": _ranged(units.parse_share, 0, 10),
    "workload.warmup": _part,
    "workload.train": _ranged(_part, 0, limits.REQUESTS, "(]"),
    "workload.limit": _ranged(units.parse_count, 1, limits.REQUESTS),
    "workload.max_skipped": _SHARE,
    "workload.columns": _columns,
    "workload.clients": _clients,
    "energy.radio": _ranged(units.parse_number, 0, 10**9),
    "energy.hop": _ranged(units.parse_number, 0, 10**9),
    "rewards.local": _REWARD,
    "rewards.peer": _REWARD,
    "rewards.origin": _REWARD,
    "solver.gap": _ranged(units.parse_share, 0, 1, "[)"),
    "solver.epsilon": _ranged(units.parse_share, 0, 1, "()"),
    "solver.time_limit": _WAIT,
    "coding.code": _choice(("raptorq", "rlnc")),
    "coding.chunks": _ranged(units.parse_count, 2, 128),
    "emulation.scale": _ranged(units.parse_share, 0, 1, "(]"),
    "emulation.mtu": _ranged(units.parse_count, 576, 9000),
    "emulation.datapath": _choice(("auto", "kernel", "user")),
    "emulation.rate": _POSITIVE,
    "emulation.speed": _POSITIVE,
    "emulation.timeout": _WAIT,
    "events.at": _ranged(units.parse_count, 0, limits.REQUESTS),
    "events.action": _choice(ACTIONS),
    "events.link": _pair(_text, _text, 'a link\'s two ends, such as ["a", "b"]'),
}
