"""The bytes that a plan moves between caches, apart from any request's."""

from __future__ import annotations

import numpy as np

from testbed.model.moves import Change
from testbed.model.outcome import Transfers
from testbed.model.plan import Plan, SchedulePlan


def planned_moves(plan: Plan) -> Transfers | None:
    return move_transfers(plan.changes) if isinstance(plan, SchedulePlan) else None


def move_transfers(changes: list[Change]) -> Transfers:
    """A row for each copy that is fetched. It bears the number of the request that it comes before."""
    at = np.concatenate([np.full(len(change.caches), change.at, np.int64) for change in changes])
    sources = np.concatenate([change.sources for change in changes])
    caches = np.concatenate([change.caches for change in changes])
    fetched = np.concatenate([change.fetched for change in changes])
    moved = fetched > 0
    return Transfers(at[moved], sources[moved], caches[moved], fetched[moved])
