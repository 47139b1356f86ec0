"""Each key's declaration agrees with its parser, the manual and the help."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

from testbed.inputs.toml_document import parse_value
from testbed.model.settings import EVENT_ACTIONS, Scenario
from testbed.scenario.key_help import describe_keys, shown_default
from testbed.scenario.keys import EVENT_KEYS, KEYS, SECTIONS, value_of
from testbed.scenario.values import parse_setting

MANUAL = (Path(__file__).resolve().parents[2] / "docs" / "scenario.md").read_text(encoding="utf-8")


def documented_defaults():
    """The default of each key, as the manual's tables write it."""
    defaults, section, header = {}, "", []
    for line in MANUAL.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if heading := re.fullmatch(r"### `\[(\w+)\]`", line):
            section = f"{heading[1]}."
        elif not cells or cells[0] == "key":
            header = cells
        elif header:
            for name in re.findall(r"`(\w+)`", cells[0]):
                defaults[section + name] = cells[header.index("default")].strip("`")
    return defaults


def test_every_field_of_a_section_is_a_declared_key():
    assert set(KEYS) == {"seed"} | {
        f"{name}.{field.name}" for name, own in SECTIONS.items() for field in fields(own)
    }


def test_the_manual_has_a_row_for_every_key_and_no_other():
    assert set(documented_defaults()) == {"format", *KEYS}
    events = MANUAL.partition("### `[[events]]`")[2]
    assert [name for name in (*EVENT_KEYS, *EVENT_ACTIONS) if f"`{name}`" not in events] == []


@pytest.mark.parametrize("name", KEYS)
def test_the_manual_and_the_help_give_the_default(name):
    key, default = KEYS[name], value_of(Scenario(), name)
    for text in (documented_defaults()[name], shown_default(name)):
        if default is None:
            assert text == key.unset
        else:
            assert parse_setting(key, parse_value(text), Path()) == default


def test_the_help_fits_a_terminal():
    text = describe_keys()
    assert max(map(len, text.splitlines())) <= 80
    for name, key in KEYS.items():
        assert f"{name} {shown_default(name)} {key.help}" in " ".join(text.split())
