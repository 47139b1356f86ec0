"""Cuts and joins tables of transfers whose rows are in the order of their requests."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from testbed.model.arrays import Ints
from testbed.model.outcome import Transfers


def rows_of(transfers: Transfers, span: range) -> Transfers:
    return rows_where(transfers, slice(*np.searchsorted(transfers.requests, [span.start, span.stop])))


def rows_where(transfers: Transfers, part: slice | np.ndarray) -> Transfers:
    return Transfers(
        transfers.requests[part], transfers.sources[part], transfers.targets[part], transfers.sizes[part]
    )


def renumbered(transfers: Transfers, numbers: Ints) -> Transfers:
    """Request n becomes request `numbers[n]`."""
    requests = numbers[transfers.requests]
    return rows_where(replace(transfers, requests=requests), np.argsort(requests, kind="stable"))


def joined(parts: Sequence[Transfers]) -> Transfers:
    if len(parts) == 1:
        return parts[0]
    return Transfers(
        *(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Transfers))
    )
