"""A Scenario from a TOML file and `--set` overrides, and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from testbed.errors import InputError, located, quoted, suggestion
from testbed.inputs.toml_document import Document, key_name, parse_value
from testbed.model.settings import Event, Scenario
from testbed.scenario import sources
from testbed.scenario.keys import (
    ACTIONS,
    OTHER_STATIONS,
    key_types,
    plain_type,
    resolve_path,
    rule_for,
)

FORMAT = 1

_SECTIONS: dict[str, Any] = {name: hint for name, hint in key_types(Scenario).items() if is_dataclass(hint)}
# Every key by its dotted name, with its type.
_KEYS = {name: hint for name, hint in key_types(Scenario).items() if name not in _SECTIONS} | {
    f"{name}.{key}": hint for name, section in _SECTIONS.items() for key, hint in key_types(section).items()
}
_WRITTEN_UNITS = {"bandwidth": "bit/s", "delay": "s"}


def load_scenario(path: Path | None, overrides: Sequence[str] = ()) -> Scenario:
    """With no file, the paper's scenario. Each override is `key=value`; `key=` restores the default."""
    values: dict[str, Any] = {}
    places: dict[str, str] = {}
    if path is not None:
        document = Document(Path(path))
        values = _file_values(document, Path(path))
        lines = {key: document.line_of(key) for key in values}
        lines |= {f"events[{n}]": document.line_of("events", n) for n in range(len(values.get("events", ())))}
        places = {key: f"{path}, line {line}" if line else str(path) for key, line in lines.items()}
    overridden: set[str] = set()
    for override in overrides:
        place = f"--set {override if override.isprintable() and len(override) < 200 else quoted(override)}"
        with located(place):
            key = _override(values, override, overridden)
        places = {name: old for name, old in places.items() if not name.startswith(f"{key}[")} | {key: place}

    sections = {name: _section_values(values, name) for name in _SECTIONS}
    for name, section in sections.items():
        if problem := sources.conflict(name, section):
            raise InputError(problem[1], places[f"{name}.{problem[0]}"])
    if "emulation.speed" in values and "workload.trace" not in values:
        cause = "emulation.speed needs workload.trace; otherwise set emulation.rate"
        raise InputError(cause, places["emulation.speed"])
    top = {key: value for key, value in values.items() if "." not in key}
    top |= {name: _SECTIONS[name](**section) for name, section in sections.items()}
    return Scenario(**top, places=places)


def scenario_toml(scenario: Scenario) -> str:
    """Every key that applies, with absolute paths. It loads back to an equal Scenario."""
    import tomli_w

    document: dict[str, Any] = {"format": FORMAT}
    for name in key_types(Scenario):
        value = getattr(scenario, name)
        if name in _SECTIONS:
            table = _written(value)
            unused = sources.excluded_keys(name, sources.chosen_source(name, table))
            value = {key: entry for key, entry in table.items() if key not in unused}
        elif name == "events":
            value = [_written(event) for event in value]
        if value not in ({}, []):
            document[name] = value
    return tomli_w.dumps(document)


def _written(settings: Any) -> dict[str, Any]:
    table = {}
    for key, value in vars(settings).items():
        if value is not None:
            unit = _WRITTEN_UNITS.get(key.removeprefix("origin_"))
            table[key] = f"{value!r} {unit}" if unit else str(value) if isinstance(value, Path) else value
    return table


def _section_values(values: dict[str, Any], section: str) -> dict[str, Any]:
    return {key.partition(".")[2]: value for key, value in values.items() if key.startswith(f"{section}.")}


def _file_values(document: Document, path: Path) -> dict[str, Any]:
    entries: list[tuple[str, Any]] = []
    for written, value in document.content.items():
        name = key_name(written)
        if name in _SECTIONS and isinstance(value, dict):
            entries += [(f"{name}.{key_name(key)}", entry) for key, entry in value.items()]
        elif name != "format":
            entries.append((name, value))
        elif str(value).strip() != str(FORMAT):
            newer = type(value) is int and value > FORMAT
            advice = "upgrade cellcache to read this file" if newer else f"write format = {FORMAT}"
            cause = f"format {quoted(value)} is not known to this version: {advice}"
            raise InputError(cause, path, document.line_of("format"))

    values: dict[str, Any] = {}
    for key, value in entries:
        if key == "events" and isinstance(value, list):
            events = []
            for number, entry in enumerate(value):
                with located(path, document.line_of(key, number)):
                    events.append(_event(entry))
            values[key] = tuple(events)
            continue
        with located(path, document.line_of(key)):
            if key in values:
                raise InputError(f"{key} is given twice")
            values[key] = _checked(key, value, path.parent)
    return values


def _override(values: dict[str, Any], override: str, overridden: set[str]) -> str:
    """Applies one override, and returns its key."""
    written, equals, text = (part.strip() for part in override.partition("="))
    if not equals:
        raise InputError("write key=value, as in --set cache.capacity=2GB")
    parts = written.split(".", 2)
    key = ".".join(map(key_name, parts[:2]))
    _check_known(key)
    if not text and len(parts) < 3:
        values.pop(key, None)
        return key
    is_text = plain_type(_KEYS[key]) in (str, Path) and text[:1] not in ("'", '"')
    value = text if is_text else parse_value(text)
    section, _, name = key.partition(".")
    if len(parts) == 3:  # one entry of a table
        if "dict" not in str(_KEYS[key]):
            raise InputError(f"{key} is not a table")
        before = values.get(key, getattr(_SECTIONS[section](), name))
        table = before if isinstance(before, dict) else {} if before is None else {OTHER_STATIONS: before}
        value = table | {parts[2].strip("\"'"): value}
    values[key] = _checked(key, value, Path.cwd())
    overridden.add(key)
    if sources.is_source(section, name):
        for rival in sources.excluded_keys(section, name):
            if f"{section}.{rival}" not in overridden or sources.is_source(section, rival):
                values.pop(f"{section}.{rival}", None)
    return key


def _check_known(key: str) -> None:
    if key in _KEYS:
        return
    if key in _SECTIONS:
        example = next(iter(key_types(_SECTIONS[key])))
        raise InputError(f"{key} is a section: set one of its keys, such as {key}.{example}")
    section, _, name = key.rpartition(".")
    elsewhere = [known for known in _KEYS if known.rpartition(".")[2] == name]
    siblings = list(key_types(_SECTIONS[section])) if section in _SECTIONS else [*_SECTIONS, "seed", "events"]
    hint = f" (did you mean {elsewhere[0]!r}?)" if elsewhere else suggestion(name, siblings)
    if not hint and section not in _SECTIONS:
        hint = suggestion(key, _KEYS)
    raise InputError(f"unknown key {quoted(key)}" + (hint or f"; the keys here are {', '.join(siblings)}"))


def _checked(key: str, value: Any, folder: Path) -> Any:
    _check_known(key)
    if key == "events":
        if not isinstance(value, list):
            raise InputError("events is a list of tables: start each one with [[events]]")
        return tuple(map(_event, value))
    with located(None, what=key):
        value = rule_for(key, _KEYS[key])(value)
    return resolve_path(value, folder) if plain_type(_KEYS[key]) is Path else value


def _event(entry: Any) -> Event:
    if not isinstance(entry, dict):
        raise InputError(f"an event is a table with `at` and `action`, not {quoted(entry)}")
    known, values = key_types(Event), {}
    for written, value in entry.items():
        key = key_name(written)
        if key not in known:
            raise InputError(f"unknown key {quoted(written)} in an event{suggestion(key, known)}")
        with located(None, what=f"events.{key}"):
            values[key] = rule_for(f"events.{key}", known[key])(value)
    needed = ["at", "action", *filter(None, [ACTIONS.get(values.get("action", ""))])]
    for key in known:
        if (key in needed) != (key in values):
            subject = f"a {values['action']} event" if "action" in values else "an event"
            raise InputError(f"{subject} {'needs' if key in needed else 'takes no'} `{key}`")
    return Event(**values)
