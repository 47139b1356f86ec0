"""Makes a Scenario from a TOML file and overrides, and writes one back as TOML."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from testbed.errors import InputError, located, quoted, suggestion
from testbed.inputs.toml_document import Document, key_name, parse_value
from testbed.model.settings import EVENT_ACTIONS, Event, Scenario
from testbed.scenario import given
from testbed.scenario.keys import (
    EVENT_KEYS,
    KEYS,
    PARAMETERS,
    SECTIONS,
    check_known,
    excluded_by,
    first_conflict,
    is_parameter,
    section_keys,
    unused_keys,
    value_of,
)
from testbed.scenario.values import OTHER_STATIONS, parse_parameter, parse_setting, written_setting

FORMAT = 1

# A mapping from dotted keys to Python values, or a sequence of such mappings and of "key=value" strings.
Overrides = Mapping[str, Any] | Sequence[str | Mapping[str, Any]]


class Argument(dict[str, Any]):
    """One key, set by a call's own argument. Errors name the argument, and no later override may undo it."""

    def __init__(self, name: str, key: str, value: Any) -> None:
        super().__init__({key: value})
        self.name = name


def with_arguments(settings: Overrides | None, topology: Any = None, requests: Any = None) -> Overrides:
    """`settings` go last, so that they can refine the inputs, as workload.train does."""
    if isinstance(requests, int):
        raise InputError("this takes a trace; for a count of requests, set workload.requests", "requests")
    inputs = [("topology", given.GRAPH, topology), ("requests", given.REQUESTS, requests)]
    return [*(Argument(*each) for each in inputs if each[2] is not None), *_listed(settings)]


def _listed(overrides: Any) -> list[Any]:
    is_list = isinstance(overrides, Iterable) and not isinstance(overrides, str | Mapping)
    return list(overrides) if is_list else [] if overrides is None else [overrides]


def load_scenario(path: Path | str | None, overrides: Overrides = ()) -> Scenario:
    """The scenario in the file, or with no file the paper's, after the overrides in their order.

    `key=` in a string, and None in a mapping, restore the key's default. In a mapping, topology.file may be
    a networkx graph and workload.trace a table of requests. The scenario keeps its own copy of them.
    """
    draft = _Draft()
    if path is not None:
        draft.read_file(Path(path))
    for override in _listed(overrides):
        if isinstance(override, str):
            draft.apply_text(override)
        elif isinstance(override, Mapping):
            draft.apply_mapping(override)
        else:
            example = "{'cache.capacity': '2 GB'} or ['cache.capacity=2GB']"
            raise InputError(
                f"expected keys with values, as in {example}, not {quoted(override)}", "settings"
            )
    return draft.finish()


def scenario_toml(scenario: Scenario) -> str:
    """Every key that applies. It loads back to an equal Scenario.

    The paths of files are absolute. Inputs in memory are named by the relative paths of `write_given`.
    """
    import tomli_w

    scenario = given.as_written(scenario, Path())
    values = {key: value for key in KEYS if (value := value_of(scenario, key)) is not None}
    unused = unused_keys(values)
    document: dict[str, Any] = {"format": FORMAT}
    for key, value in values.items():
        section, _, name = key.rpartition(".")
        if key not in unused:
            (document.setdefault(section, {}) if section else document)[name] = written_setting(
                KEYS[key], value
            )
    if scenario.parameters:
        document[PARAMETERS] = scenario.parameters
    if scenario.events:
        document["events"] = [_event_entries(event) for event in scenario.events]
    return tomli_w.dumps(document)


class _Draft:
    """The keys that are set so far, by their dotted names, each with the place that set it."""

    def __init__(self) -> None:
        self._values: dict[str, Any] = {}
        self._places: dict[str, str] = {}
        self._overridden: set[str] = set()
        self._arguments: dict[str, str] = {}
        self._notes: tuple[str, ...] = ()

    def read_file(self, path: Path) -> None:
        document = Document(path)
        self._notes = tuple(f"{path.name}: {note}" for note in document.notes)

        def place(key: str, occurrence: int = 0) -> str:
            line = document.line_of(key, occurrence)
            return f"{path}, line {line}" if line else str(path)

        entries = list(_dotted(document.content))
        # A file of a newer format may hold keys that are unknown here, so its format is checked first.
        for key, value in sorted(entries, key=lambda entry: entry[0] != "format"):
            with located(path, document.line_of(key)):
                if key == "format":
                    _check_format(value)
                    continue
                if key in self._values:
                    raise InputError(f"{key} is given twice")
                if key == "events" and isinstance(value, list):
                    events = []
                    for number, entry in enumerate(value):
                        with located(path, document.line_of(key, number)):
                            events.append(_event(entry))
                        self._places[f"events[{number}]"] = place(key, number)
                    self._values[key] = tuple(events)
                else:
                    self._values[key] = _parsed(key, value, path.parent)
            self._places[key] = place(key)

    def apply_text(self, override: str) -> None:
        place = f"--set {override if override.isprintable() and len(override) < 200 else quoted(override)}"
        written, equals, text = (part.strip() for part in override.partition("="))
        with located(place):
            if not equals:
                raise InputError("write key=value, as in --set cache.capacity=2GB")
            key, entry = _key_and_entry(written)
            declared = KEYS.get(key)
            is_text = (
                declared is not None
                and declared.kind in ("name", "path", "pattern")
                and declared.shape == "one"
            )
            value = text if is_text and text[:1] not in ("'", '"') else parse_value(text)
            self._override(key, entry, value if text else None, place)

    def apply_mapping(self, settings: Mapping[str, Any]) -> None:
        sources: list[str] = []
        for written, value in _dotted(settings):
            place = settings.name if isinstance(settings, Argument) else f"settings[{quoted(written)}]"
            with located(place):
                if written == "format":
                    _check_format(value)
                    continue
                key, entry = _key_and_entry(written)
                if key in KEYS and KEYS[key].is_source and value is not None:
                    # A later override replaces an earlier one, but one mapping must not contradict itself.
                    for rival in filter(sources.__contains__, excluded_by(key)):
                        raise InputError(f"{key} does not go with {rival}: remove one of them")
                    sources.append(key)
                self._override(key, entry, value, place)
                if isinstance(settings, Argument):
                    self._arguments[key] = place

    def finish(self) -> Scenario:
        if conflict := first_conflict(self._values):
            raise InputError(conflict[1], self._places[conflict[0]])
        objects = {key: value for key, value in self._values.items() if given.is_object(key, value)}
        values: dict[str, Any] = self._values | {key: given.PATHS[key] for key in objects}
        top_level = {key: value for key, value in values.items() if "." not in key}
        for section, settings in SECTIONS.items():
            own = {key.partition(".")[2]: values[key] for key in section_keys(section) if key in values}
            top_level[section] = settings(**own)
        top_level[PARAMETERS] = {
            key.partition(".")[2]: value for key, value in values.items() if is_parameter(key)
        }
        return given.with_objects(Scenario(**top_level, places=self._places, notes=self._notes), objects)

    def _override(self, key: str, entry: str | None, value: Any, place: str) -> None:
        """Sets a key, or one entry of its table. A value of None removes it."""
        is_source = key in KEYS and KEYS[key].is_source and value is not None
        for undone in self._arguments.keys() & {key, *(excluded_by(key) if is_source else ())}:
            raise InputError(f"{key} does not go with the argument {self._arguments[undone]}: remove one")
        self._places = {name: old for name, old in self._places.items() if not name.startswith(f"{key}[")}
        self._places[key] = place
        if entry is not None:
            value = self._table_with(key, entry, value)
        if value is None:
            self._values.pop(key, None)
            return
        self._values[key] = value if given.is_object(key, value) else _parsed(key, value, Path.cwd())
        self._overridden.add(key)
        if key in KEYS and KEYS[key].is_source and KEYS[key].replaces_source:
            for rival in excluded_by(key):
                # A key that only a rival uses stays if it is an override too, so that `finish` reports it.
                if rival not in self._overridden or (KEYS[rival].is_source and KEYS[rival].replaces_source):
                    self._values.pop(rival, None)

    def _table_with(self, key: str, entry: str, value: Any) -> dict[str, Any] | None:
        if key not in KEYS or (KEYS[key].shape != "by station" and KEYS[key].kind != "columns"):
            raise InputError(f"{key} is not a table")
        before = self._values.get(key, value_of(Scenario(), key))
        table = before if isinstance(before, dict) else {} if before is None else {OTHER_STATIONS: before}
        return {name: kept for name, kept in (table | {entry: value}).items() if kept is not None} or None


def _dotted(content: Mapping[Any, Any]) -> Iterator[tuple[str, Any]]:
    """Each value by its dotted key. A section's table is taken apart, and None stands for all its keys."""
    for written, value in content.items():
        section = key_name(str(written))
        if section in SECTIONS and value is None:
            yield from dict.fromkeys(section_keys(section)).items()
        elif section in (*SECTIONS, PARAMETERS) and isinstance(value, Mapping):
            yield from ((_normalised(f"{section}.{name}"), entry) for name, entry in value.items())
        else:
            yield _normalised(str(written)), value


def _normalised(written: str) -> str:
    """Letter case and hyphens are free in a key's name. A third part names a station, and stays as it is."""
    parts = written.split(".", 2)
    return ".".join([*map(key_name, parts[:2]), *parts[2:]])


def _key_and_entry(written: str) -> tuple[str, str | None]:
    """Splits `cache.capacity.s1` into the key and the entry of its table."""
    parts = _normalised(written).split(".", 2)
    key = ".".join(parts[:2])
    check_known(key)
    return key, parts[2].strip("\"'") if len(parts) == 3 else None


def _check_format(value: Any) -> None:
    if str(value).strip() != str(FORMAT):
        newer = type(value) is int and value > FORMAT
        advice = "upgrade cellcache to read this file" if newer else f"write format = {FORMAT}"
        raise InputError(f"format {quoted(value)} is not known to this version: {advice}")


def _parsed(key: str, value: Any, folder: Path) -> Any:
    check_known(key)
    if key == "events":
        if not isinstance(value, list | tuple):
            raise InputError("events is a list of tables: in a file, start each one with [[events]]")
        return tuple(map(_event, value))
    with located(None, what=key):
        return parse_parameter(value) if is_parameter(key) else parse_setting(KEYS[key], value, folder)


def _event_entries(event: Event) -> dict[str, Any]:
    return {name: value for name, value in asdict(event).items() if value is not None}


def _event(entry: Any) -> Event:
    if isinstance(entry, Event):
        entry = _event_entries(entry)
    if not isinstance(entry, Mapping):
        raise InputError(f"an event is a table with `at` and `action`, not {quoted(entry)}")
    values = {}
    for written, value in entry.items():
        name = key_name(str(written))
        if name not in EVENT_KEYS:
            raise InputError(f"unknown key {quoted(written)} in an event{suggestion(name, EVENT_KEYS)}")
        if value is not None:
            with located(None, what=f"events.{name}"):
                values[name] = parse_setting(EVENT_KEYS[name], value, Path())
    needed = ["at", "action", *filter(None, [EVENT_ACTIONS.get(values.get("action", ""))])]
    for name in EVENT_KEYS:
        if (name in needed) != (name in values):
            subject = f"a {values['action']} event" if "action" in values else "an event"
            raise InputError(f"{subject} {'needs' if name in needed else 'takes no'} `{name}`")
    return Event(**values)
