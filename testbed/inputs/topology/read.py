"""Reads a backhaul from a file of any format in formats/."""

from __future__ import annotations

from pathlib import Path

from testbed.errors import InputError, located
from testbed.inputs.files.header import missing_header
from testbed.inputs.files.text import first_lines
from testbed.inputs.registry import find_format, formats, table_layouts
from topologies.graph import Backhaul


def read_topology(
    path: Path | str, nearest: int | None = None, center: tuple[float, float] | None = None
) -> Backhaul:
    """`nearest` and `center` (latitude, longitude) choose among the rows of a table of coordinates."""
    path = Path(path)
    found = find_format("topology", path)
    if found is None:
        with located(path):
            raise missing_header(first_lines(path), table_layouts("topology"))
    options = {name: value for name, value in (("nearest", nearest), ("center", center)) if value is not None}
    for name in options.keys() - found.options:
        takers = [known for known in formats("topology") if name in known.options]
        keys = " and ".join(f"topology.{option}" for option in takers[0].options)
        raise InputError(
            f"{keys} are for {' or '.join(known.name for known in takers)}, not for {found.name}", path
        )
    return found.read(path, **options)
