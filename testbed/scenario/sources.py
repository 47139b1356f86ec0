"""Which keys exclude each other: a topology and a workload each come from one source."""

from __future__ import annotations

from collections.abc import Collection

# For each section: the keys that choose its source (the first is the default source), each with the keys
# that mean something only for some sources.
_SOURCES: dict[str, dict[str, set[str]]] = {
    "topology": {"kind": {"size"}, "file": {"nearest", "center"}, "name": set()},
    "workload": {
        "items": {"zipf", "item_size", "users", "similarity", "requests", "drift"},
        "demand": {"requests", "drift", "columns"},
        "trace": {"train", "limit", "max_skipped", "columns", "clients"},
    },
    "emulation": {"rate": set(), "speed": set()},
}


def is_source(section: str, key: str) -> bool:
    """Whether `--set` of this key replaces the scenario's source. A catalogue size is too weak a sign."""
    return key in _SOURCES.get(section, ()) and key != "items"


def chosen_source(section: str, keys: Collection[str]) -> str:
    sources = list(_SOURCES.get(section, [""]))
    return next((source for source in reversed(sources) if source in keys), sources[0])


def excluded_keys(section: str, source: str) -> set[str]:
    sources = _SOURCES.get(section, {"": set()})
    return set(sources).union(*sources.values()) - sources[source] - {source}


def conflict(section: str, keys: Collection[str]) -> tuple[str, str] | None:
    """A key that the section's source has no use for, and why."""
    source = chosen_source(section, keys)
    key = next((key for key in keys if key in excluded_keys(section, source)), None)
    if key is None:
        return None
    if source not in keys:
        needed = " or ".join(f"{section}.{name}" for name, own in _SOURCES[section].items() if key in own)
        return key, f"{section}.{key} needs {needed}"
    hint = {
        "requests": "to replay only the start of a trace, set workload.limit",
        "size": "to use only some nodes, set topology.stations or topology.nearest",
    }.get(key, "remove one of them")
    return key, f"{section}.{key} does not go with {section}.{source}: {hint}"
