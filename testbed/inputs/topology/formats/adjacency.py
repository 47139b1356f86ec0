"""An adjacency matrix, bare or with the nodes' names above it and beside it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from testbed.errors import InputError, located, quoted
from testbed.inputs import limits
from testbed.inputs.files.header import is_number, split_line
from testbed.inputs.files.text import content_lines
from testbed.inputs.registry import Evidence, Format, Sample
from testbed.inputs.topology.builder import GraphBuilder
from testbed.inputs.units import parse_number
from topologies.graph import Backhaul, Link

_NO_LINK = re.compile(r"(?i)0?([.,]0*(e[-+]0+)?)?|-1?|inf|nan")


def read_adjacency(path: Path) -> Backhaul:
    graph, sample = GraphBuilder(path), Sample(path, "topology")
    lines = [(number, line) for number, line in content_lines(path, graph.notes) if line[0] != "%"]
    if not lines:
        raise InputError("holds no nodes", path)
    rows = _split((line for _, line in lines), sample)
    first = next(rows)
    is_named = _is_names(first) or len(lines) == len(first) + 1
    count = len(lines) - is_named
    names = first[-count:] if is_named else list(map(str, range(count)))
    with located(path, lines[0][0]):
        if not count <= len(first) <= count + is_named:
            raise InputError(f"a matrix needs as many columns as rows, not {len(first):,} and {count:,}")
        for name in names:
            graph.add_node(name)
    for source, (line, _), row in zip(
        names, lines[is_named:], rows if is_named else chain([first], rows), strict=True
    ):
        with located(path, line):
            if row[:-count] not in ([], [source]) or len(row) < count:
                raise InputError(f"expected the {count:,} entries of node {quoted(source)}")
            for target, entry in zip(names, row[-count:], strict=True):
                if entry != "0" and not _NO_LINK.fullmatch(entry) and (weight := parse_number(entry, ".")):
                    graph.add_link(Link(source, target), directed=True)
                    if weight != 1:
                        graph.note("each entry above 0 is a link of one hop: the weights are not used")
    return graph.finish()


def _split(lines: Iterable[str], sample: Sample) -> Iterator[list[str]]:
    delimiter = next((each for each in ";\t," if each in "".join(sample.rows[:1])), None)
    for line in lines:
        cells = split_line(line, delimiter, limits.DOCUMENT_BYTES) if delimiter else line.split()
        yield [cell.strip() for cell in cells]


def _is_names(row: list[str]) -> bool:
    return (not row[0] and any(row[1:])) or not all(
        is_number(cell) or _NO_LINK.fullmatch(cell) for cell in row
    )


def _is_matrix(sample: Sample, is_named: bool) -> bool:
    """It is square, as far as the sample goes, and no node is linked to itself."""
    rows = list(_split(sample.rows[:201], sample))
    if len(rows) < 2 or len(rows[0]) < 2:
        return False
    first, is_cut = rows[0], sample.is_cut or len(rows) < len(sample.rows)
    if is_named != (
        _is_names(first)
        or (not is_cut and len(rows) == len(first) + 1 and first == list(map(str, range(len(first)))))
    ):
        return False
    rows = rows[is_named:]
    count = len(rows[0]) - (
        is_named and (not first[0] or len(rows[0]) > len(first) or rows[0][0] == first[1])
    )
    if (
        count < 2
        or len(sample.rows) - is_named > count
        or (not sample.is_cut and len(sample.rows) - is_named < count)
    ):
        return False
    entries = [row[-count:] for row in rows]
    if any(len(row) != len(rows[0]) for row in rows) or any(
        map(_is_names, (["0", *row] for row in entries[:5]))
    ):
        return False
    is_binary = all(entry in ("0", "1") for row in entries for entry in row)
    return is_binary or all(_NO_LINK.fullmatch(row[number]) for number, row in enumerate(entries))


def _is_named_matrix(sample: Sample) -> bool:
    """The same names must stand above and beside it, or else this is just a square table."""
    rows = list(_split(sample.rows[:3], sample))
    return _is_matrix(sample, True) and [row[0] for row in rows[1:]] in (rows[0][:2], rows[0][1:3])


FORMAT = Format(
    "adjacency matrix",
    read_adjacency,
    signs={
        Evidence.LINES: _is_named_matrix,
        # A small matrix also passes for a list of links, which is the less likely.
        Evidence.VALUES: lambda sample: 2 * (_is_matrix(sample, False) or _is_matrix(sample, True)),
    },
    keys=("matrix", "adjacency"),
    doubt="it is read as an adjacency matrix, and not as a list of links or of requests: "
    'topology.format = "matrix" settles it',
)
