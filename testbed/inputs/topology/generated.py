"""Checks the kind and size that a user asks of the topology generators."""

from __future__ import annotations

from testbed.errors import InputError, quoted, suggestion
from testbed.inputs import limits
from topologies.generators import KINDS, generate
from topologies.graph import Backhaul


def generated_topology(kind: str, size: int) -> Backhaul:
    if kind not in KINDS:
        raise InputError(f"unknown kind {quoted(kind)}{suggestion(kind, KINDS)}; use {', '.join(KINDS)}")
    if not 1 <= size <= limits.STATIONS:
        raise InputError(f"a {kind} has 1 to {limits.STATIONS:,} stations, not {size:,}")
    if kind == "mesh" and size * (size - 1) // 2 > limits.LINKS:
        raise InputError(f"a mesh of {size:,} stations is over the limit of {limits.LINKS:,} links")
    return generate(kind, size)
