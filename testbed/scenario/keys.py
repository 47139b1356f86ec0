"""The keys that testbed/model/settings.py declares: finds them by name, and says which exclude each other."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import fields, is_dataclass
from typing import Any

from testbed.errors import InputError, quoted, suggestion
from testbed.model.settings import Event, Key, Scenario


def declared_keys(settings: Any) -> dict[str, Key]:
    """The keys of one settings dataclass, by their names in it."""
    return {field.name: field.metadata["key"] for field in fields(settings) if "key" in field.metadata}


SECTIONS: dict[str, Any] = {
    field.name: field.default_factory for field in fields(Scenario) if is_dataclass(field.default_factory)
}
# Every key by its dotted name. The list `events` is apart, because each event has keys of its own.
KEYS = declared_keys(Scenario) | {
    f"{section}.{name}": key
    for section, settings in SECTIONS.items()
    for name, key in declared_keys(settings).items()
}
EVENT_KEYS = declared_keys(Event)
PARAMETERS = "parameters"  # the section whose keys the schemes name


def is_parameter(key: str) -> bool:
    section, _, name = key.partition(".")
    return section == PARAMETERS and name.isidentifier()


def value_of(scenario: Scenario, key: str) -> Any:
    section, _, name = key.rpartition(".")
    return getattr(getattr(scenario, section) if section else scenario, name)


def check_known(key: str) -> None:
    if key in KEYS or key == "events" or is_parameter(key):
        return
    if key.partition(".")[0] == PARAMETERS:
        raise InputError(f"write {PARAMETERS}.NAME, with the name of a scheme's keyword argument")
    if key in SECTIONS:
        raise InputError(f"{key} is a section: set one of its keys, such as {section_keys(key)[0]}")
    section, _, name = key.rpartition(".")
    known = [*KEYS, "events"]
    elsewhere = [other for other in known if other.rpartition(".")[2] == name]
    top_level = [*SECTIONS, *declared_keys(Scenario), "events", PARAMETERS]
    siblings = list(declared_keys(SECTIONS[section])) if section in SECTIONS else top_level
    hint = f" (did you mean {elsewhere[0]!r}?)" if elsewhere else suggestion(name, siblings)
    if not hint and section not in SECTIONS:
        hint = suggestion(key, [*known, *[f"{PARAMETERS}.{name}"] * bool(section)])
    raise InputError(f"unknown key {quoted(key)}" + (hint or f"; the keys here are {', '.join(siblings)}"))


def section_keys(section: str) -> list[str]:
    return [key for key in KEYS if key.rpartition(".")[0] == section]


def excluded_by(source: str) -> list[str]:
    """The keys that do not go with a source: its rivals, and the keys that only they have a use for."""
    section, _, name = source.rpartition(".")
    return [
        key
        for key in section_keys(section)
        if key != source
        and (KEYS[key].is_source or (KEYS[key].only_with and name not in KEYS[key].only_with))
    ]


def unused_keys(present: Collection[str]) -> dict[str, str]:
    """Each key that has no use beside the keys `present`, with the source that rules it out.

    Of a section's sources, the last one that is present counts. If none is present, the first one does.
    """
    unused: dict[str, str] = {}
    for section in SECTIONS:
        if sources := [key for key in section_keys(section) if KEYS[key].is_source]:
            chosen = next((source for source in reversed(sources) if source in present), sources[0])
            unused |= dict.fromkeys(excluded_by(chosen), chosen)
    return unused


def first_conflict(present: Collection[str]) -> tuple[str, str] | None:
    """The first key that does not go with the others, and a message that says why."""
    unused = unused_keys(present)
    for key in filter(unused.__contains__, present):
        source, declared = unused[key], KEYS[key]
        if source in present:
            return key, f"{key} does not go with {source}: {declared.conflict_advice or 'remove one of them'}"
        section = key.partition(".")[0]
        return key, f"{key} needs {' or '.join(f'{section}.{name}' for name in declared.only_with)}"
    for key, declared in KEYS.items():
        if key in present and declared.needs and declared.needs not in present:
            return key, "; ".join(filter(None, [f"{key} needs {declared.needs}", declared.conflict_advice]))
    return None
