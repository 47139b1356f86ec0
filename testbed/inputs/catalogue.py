"""What traces and tables of demand share about their items: the limit on their number, and their labels."""

from __future__ import annotations

import re
from pathlib import Path

from testbed.errors import InputError
from testbed.inputs import limits
from testbed.inputs.files.text import as_western


def check_catalogue(stations: int, items: int, place: Path | str) -> None:
    if items > limits.ITEMS:
        raise InputError(f"more than {limits.ITEMS:,} items, which is the limit", place)
    if stations * items > limits.RATES:
        raise InputError(
            f"{stations:,} stations x {items:,} items is over the limit of {limits.RATES:,}: "
            "use fewer stations or items (of a trace, its start: workload.limit)",
            place,
        )


def item_labels(ids: list[str]) -> tuple[str, ...]:
    """A printable label for each id. Two ids that differ stay apart, even where their bytes are not text.

    To save memory, this changes `ids`.
    """
    unprintable = [number for number, name in enumerate(ids) if not name.isprintable()]
    taken = set(ids) if unprintable else set()
    for number in unprintable:
        label = printable_id(ids[number])
        while label in taken and label != ids[number]:
            label += "*"
        taken.add(label)
        ids[number] = label
    return tuple(ids)


def printable_id(name: str) -> str:
    text = as_western(name) or name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    return re.sub(r"[\0-\x1f\x7f-\x9f]", lambda control: f"\\x{ord(control[0]):02x}", text)
