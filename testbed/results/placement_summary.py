"""What result.json says of a placement or a schedule: its proof or its moves, and what each cache stores."""

from __future__ import annotations

import numpy as np

from testbed.model.instance import Instance
from testbed.model.placement import Placement
from testbed.model.plan import SchedulePlan, StaticPlan
from testbed.results.energy import backhaul_joules
from testbed.results.files import Document, plain
from testbed.results.link_figures import link_figures
from testbed.results.schema import PlacementResult, Prices, Rounding, ScheduleResult

TOP_ITEMS = 3


def describe_placement(instance: Instance, plan: StaticPlan) -> PlacementResult:
    placement = plan.placement
    rounding: Rounding | None = None
    if plan.unrounded_byte_hops is not None:
        base = plan.unrounded_byte_hops if placement.bound is None else placement.bound
        rounding = {
            "chunks": plan.chunks,
            "unrounded_byte_hops": float(plan.unrounded_byte_hops),
            "cost": float(placement.byte_hops / base - 1) if base > 0 else None,
        }
    result: PlacementResult = {
        "status": placement.status,
        "seconds": float(placement.seconds),
        "byte_hops": plain(placement.byte_hops),
        "bound": None if placement.bound is None else plain(placement.bound),
        "reward": placement.reward,
        "reward_bound": placement.reward_bound,
        "rounding": rounding,
        "prices": _describe_prices(instance, placement),
        "stores": _describe_stores(instance, placement),
    }
    result.update(link_figures(placement, instance.problem, instance.scenario.energy))
    return result


def describe_schedule(instance: Instance, plan: SchedulePlan) -> ScheduleResult:
    """A prompt's replay may end before the schedule does."""
    hops, last = instance.network.hops, len(instance.workload.requests) - 1
    changes = [change for change in plan.changes if change.at <= last]
    return {
        "seconds": float(plan.seconds),
        "first_request": [change.at for change in changes],
        "copies": [int(np.count_nonzero(change.fetched)) for change in changes],
        "moved_bytes": [plain(change.fetched.sum()) for change in changes],
        "moved_byte_hops": [
            plain(np.sum(change.fetched * hops[change.caches, change.sources])) for change in changes
        ],
        "stores": _describe_stores(instance, plan.placement_at(last).placement),
    }


def _describe_prices(instance: Instance, placement: Placement) -> Prices | None:
    if placement.prices is None:
        return None
    if placement.delay_bound is not None:
        return {"unit": "s", "per_gb": (placement.prices * 1e9).tolist()}
    if instance.problem.rewards is not None:
        return {"unit": "reward", "per_gb": (placement.prices * 1e9).tolist()}
    joules = backhaul_joules(instance.scenario.energy, 1e9)
    return {"unit": "J", "per_gb": (placement.prices * joules).tolist()}


def _describe_stores(instance: Instance, placement: Placement) -> list[Document]:
    problem, stores = instance.problem, []
    holders = np.count_nonzero(placement.stored, axis=0)
    for station, parts in enumerate(placement.stored):
        held = np.flatnonzero(parts)
        sizes, whole = parts[held] * problem.sizes[held], parts[held] == 1
        popular = held[np.argsort(-problem.rates[station, held], kind="stable")[:TOP_ITEMS]]
        stores.append(
            {
                "items": len(held),
                "sole_bytes": plain(sizes[whole & (holders[held] == 1)].sum()),
                "replicated_bytes": plain(sizes[whole & (holders[held] > 1)].sum()),
                "coded_bytes": plain(sizes[~whole].sum()),
                "top_items": [problem.items[item] for item in popular],
            }
        )
    return stores
