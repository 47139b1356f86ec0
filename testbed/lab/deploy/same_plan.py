"""Tells whether a re-placement would lead to the plan that is in force already."""

from __future__ import annotations

import pickle
from collections.abc import Mapping

import numpy as np

from testbed.model.plan import OnlinePlan, Plan, StaticPlan


def plan_identities(in_force: Plan, plans: Mapping[str, Plan]) -> dict[str, Plan]:
    """For each name, the first plan that equals its own. The plan `in_force` comes before all others."""
    known = [in_force, *plans.values()]
    return {name: next(each for each in known if _same(each, plan)) for name, plan in plans.items()}


def _same(plan: Plan, other: Plan) -> bool:
    if isinstance(plan, StaticPlan) and isinstance(other, StaticPlan):
        return (
            plan.name == other.name  # a move between equal placements costs nothing, whatever their names
            and plan.placement.collaborative == other.placement.collaborative
            and np.array_equal(plan.placement.stored, other.placement.stored)
        )
    if not (isinstance(plan, OnlinePlan) and isinstance(other, OnlinePlan)):
        return False
    if plan.homes is None or other.homes is None:
        same_homes = plan.homes is other.homes
    else:
        same_homes = np.array_equal(plan.homes, other.homes)
    first, second = plan.eviction, other.eviction
    if first.kernel or second.kernel:
        return same_homes and (first.kernel, first.seed) == (second.kernel, second.seed)
    return same_homes and (first == second or pickle.dumps(first) == pickle.dumps(second))
