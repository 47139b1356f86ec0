"""Turns whatever graph a file holds into a Backhaul, and counts what had to be merged or dropped."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from testbed.errors import InputError, located, quoted
from testbed.inputs import limits, units
from testbed.inputs.labels import clean_label
from topologies.graph import Backhaul, Link

Position = tuple[float, float]  # longitude, latitude

UNKNOWN = ("", "-", "n/a", "na", "none", "null", "unknown")
# Every attribute that `GraphBuilder.link` reads.
LINK_ATTRIBUTES = ("hops", "linkspeedraw", "bandwidth", "bw", "delay", "latency", "loss")
# A bandwidth with no unit is in Mbit/s below this, and in bit/s from here on. No link has a million Mbit/s,
# and few have less than a million bit/s.
_BARE_MEGABITS_BELOW = 1e6


class GraphBuilder:
    """Nodes are known by the file's own ids until `finish` labels them."""

    def __init__(self, source: Path | str) -> None:
        self.source = source
        self.skipped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.labels: dict[str, str] = {}  # by id, as the file gives them
        self.final_labels: dict[str, str] = {}  # by id, for the nodes that `finish` kept
        self._positions: dict[str, Position] = {}
        self._links: dict[frozenset[str], Link] = {}
        self._directions: set[tuple[str, str]] = set()

    def add_node(self, node: str, label: str = "", position: Position | None = None) -> None:
        if node in self.labels:
            raise InputError(f"node {quoted(node)} is declared twice")
        if len(self.labels) >= 10 * limits.NODES:  # the largest part may still be within the limit
            raise InputError(f"more than {limits.NODES:,} nodes, which is the limit")
        self.labels[node] = clean_label(label) or clean_label(node) or "unnamed"
        if len(self.labels[node]) > limits.LABEL_CHARACTERS:
            raise InputError(f"a label is longer than {limits.LABEL_CHARACTERS:,} characters, the limit")
        if position is not None:
            self._positions[node] = position

    def add_described_node(self, node: str, attributes: Mapping[str, Any]) -> None:
        """Takes the label and the position from `attributes`, whose names must be in small letters."""
        self.add_node(node, label_of(attributes), position_of(attributes))

    def add_link(self, link: Link, directed: bool = False) -> None:
        """Keeps the best of parallel links. If `directed`, a link's reverse is counted apart from those."""
        for node in (link.source, link.target):
            if node not in self.labels:
                raise InputError(f"a link ends at {quoted(node)}, which is not among the nodes")
        ends = frozenset((link.source, link.target))
        if len(ends) == 1:
            self.skipped["self-loops dropped"] += 1
            return
        if ends in self._links:
            back = directed and (link.source, link.target) not in self._directions
            self.skipped["reverse directions merged" if back else "parallel links merged"] += 1
            self._links[ends] = min(self._links[ends], link, key=_link_cost)
        elif len(self._links) >= limits.LINKS:
            raise InputError(f"more than {limits.LINKS:,} links, which is the limit")
        else:
            self._links[ends] = link
        self._directions.add((link.source, link.target))

    def link(
        self,
        source: str,
        target: str,
        attributes: Mapping[str, Any],
        mark: str | None = None,
        given_units: Mapping[str, str] | None = None,
    ) -> Link:
        """A link with the hops, bandwidth, delay and loss that `attributes` gives under their usual names."""
        unit = dict(given_units or {})
        hops, bandwidth, delay, loss = 1, None, None, None
        if (value := _first_known(attributes, "hops")) is not None:
            with located(None, what="hops"):
                hops = units.parse_count(value, mark)
                if not 1 <= hops <= limits.LINK_HOPS:
                    raise InputError(f"{quoted(value)} is not between 1 and {limits.LINK_HOPS:,}")
        with located(None, what="bandwidth"):
            if (value := _first_known(attributes, "linkspeedraw")) is not None:  # the Topology Zoo's
                bandwidth = units.parse_bandwidth(value, ".") or None
            elif (value := _first_known(attributes, "bandwidth", "bw")) is not None:
                bandwidth = units.parse_bandwidth(value, mark, unit.get("bandwidth", "")) or None
                if bandwidth and not unit.get("bandwidth") and not units.has_unit(value):
                    assumed = "Mbit/s" if bandwidth < _BARE_MEGABITS_BELOW else "bit/s"
                    bandwidth = units.parse_bandwidth(value, mark, assumed)
                    self.note(f"bandwidths with no unit read as {assumed}")
        if (value := _first_known(attributes, "delay", "latency")) is not None:
            with located(None, what="delay"):
                delay = units.parse_duration(value, mark, unit.get("delay") or "ms")
            if delay and not unit.get("delay") and not units.has_unit(value):
                self.note("delays with no unit read as ms")
        if (value := _first_known(attributes, "loss")) is not None:
            with located(None, what="loss"):
                loss = units.parse_share(value, mark, "%")
                if loss >= 1:
                    raise InputError(f"{quoted(value)} is not below 100%")
            if loss and not unit.get("loss") and not units.has_unit(value):
                self.note("losses with no unit read as percent")
        return Link(source, target, hops, bandwidth, delay, loss)

    def note(self, line: str) -> None:
        if line not in self.notes:
            self.notes.append(line)

    def finish(self, stations: Collection[str] = ()) -> Backhaul:
        """The largest connected part, in the file's order."""
        if not self.labels:
            raise InputError("holds no nodes", self.source)
        if len(self.labels) > 1 and not self._links:
            raise InputError(f"holds {len(self.labels):,} nodes but no links between them", self.source)
        kept = self._largest_part()
        if len(kept) > limits.NODES:
            raise InputError(f"{len(kept):,} nodes are over the limit of {limits.NODES:,}", self.source)
        label = self.final_labels = self._unique_labels([node for node in self.labels if node in kept])
        links = tuple(
            replace(link, source=label[link.source], target=label[link.target])
            for link in self._links.values()
            if link.source in kept
        )
        self.skipped["nodes outside the largest part"] = len(self.labels) - len(kept)
        self.skipped["links outside the largest part"] = len(self._links) - len(links)
        return Backhaul(
            nodes=tuple(label.values()),
            links=links,
            stations=tuple(label[node] for node in label if node in stations) or None,
            positions={label[node]: place for node, place in self._positions.items() if node in kept},
            skipped=dict(+self.skipped),
            notes=tuple(self.notes),
        )

    def _largest_part(self) -> set[str]:
        neighbours: dict[str, list[str]] = {node: [] for node in self.labels}
        for link in self._links.values():
            neighbours[link.source].append(link.target)
            neighbours[link.target].append(link.source)
        largest: list[str] = []
        seen: set[str] = set()
        for start in self.labels:
            if start not in seen:
                part = [start]
                seen.add(start)
                for node in part:
                    fresh = [other for other in neighbours[node] if other not in seen]
                    seen.update(fresh)
                    part += fresh
                largest = max(largest, part, key=len)
        return set(largest)

    def _unique_labels(self, nodes: list[str]) -> dict[str, str]:
        """Each node's label, made unique by a number: the second Milan becomes Milan#2."""
        taken = {self.labels[node] for node in nodes}
        uses: Counter[str] = Counter()
        labels = {}
        for node in nodes:
            label = base = self.labels[node]
            if uses[base]:
                self.skipped["repeated labels numbered"] += 1
                while (label := f"{base}#{uses[base] + 1}") in taken:
                    uses[base] += 1
                taken.add(label)
            uses[base] += 1
            labels[node] = label
        return labels


def label_of(attributes: Mapping[str, Any]) -> str:
    label = _first_known(attributes, "label", "name", unknown=("",))
    return "" if label is None else str(label)


def position_of(attributes: Mapping[str, Any]) -> Position | None:
    """Positions only serve drawings, so one that cannot be read is left out."""
    with suppress(TypeError, ValueError, KeyError, OverflowError):
        pair = attributes.get("pos") or (
            _first_known(attributes, "longitude", "lon", "lng"),
            _first_known(attributes, "latitude", "lat"),
        )
        longitude, latitude = map(float, pair)
        if abs(longitude) <= 360 and abs(latitude) <= 90:
            return longitude, latitude
    return None


def _first_known(attributes: Mapping[str, Any], *names: str, unknown: tuple[str, ...] = UNKNOWN) -> Any:
    values = (attributes.get(name) for name in names)
    return next((v for v in values if v is not None and str(v).strip().lower() not in unknown), None)


def _link_cost(link: Link) -> tuple[float, ...]:
    """The least is the best: fewest hops, then most bandwidth, then least delay."""
    return link.hops, -(link.bandwidth or 0), float("inf") if link.delay is None else link.delay
