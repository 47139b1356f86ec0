"""A backhaul as plain data."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Link:
    source: str
    target: str
    hops: int = 1  # at least 1
    bandwidth: float | None = None  # bit/s
    delay: float | None = None  # seconds, one way
    loss: float | None = None  # share of packets, 0 to 1


@dataclass(frozen=True)
class Backhaul:
    """A connected graph with unique labels, no self-loops and no parallel links."""

    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    stations: tuple[str, ...] | None = None  # the default stations; None means every node
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)  # longitude, latitude
    skipped: dict[str, int] = field(default_factory=dict)  # what was merged or dropped, by reason
    notes: tuple[str, ...] = ()  # what the reader had to assume
