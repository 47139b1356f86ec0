"""Tells whether a re-placement would lead to the plan that is in force already."""

from __future__ import annotations

import pickle
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from testbed.model.plan import Plan, SchedulePlan, StaticPlan
from testbed.model.recipe import Recipe


def plan_identities(in_force: Plan, plans: Mapping[str, Plan]) -> dict[str, Plan]:
    """For each name, the first plan that equals its own. The plan `in_force` comes before all others."""
    known = [in_force, *plans.values()]
    return {name: next(each for each in known if _same(each, plan)) for name, plan in plans.items()}


def _same(plan: Plan, other: Plan) -> bool:
    if isinstance(plan, StaticPlan) and isinstance(other, StaticPlan):
        return (
            plan.name == other.name  # a move between equal placements costs nothing, whatever their names
            and plan.placement.collaborative == other.placement.collaborative
            and plan.placement.routes == other.placement.routes
            and np.array_equal(plan.placement.stored, other.placement.stored)
        )
    if isinstance(plan, SchedulePlan) or isinstance(other, SchedulePlan):
        return type(plan) is type(other) and plan.name == other.name
    if isinstance(plan, StaticPlan) or isinstance(other, StaticPlan) or type(plan) is not type(other):
        return False
    ours, theirs = (np.asarray(getattr(each, "homes", None)) for each in (plan, other))
    return np.array_equal(ours, theirs) and all(map(_same_recipe, plan.recipes, other.recipes))


def _same_recipe(first: Recipe, second: Recipe) -> bool:
    if first.twin or second.twin:
        return replace(first, code=b"") == replace(second, code=b"")
    return first == second or pickle.dumps(first) == pickle.dumps(second)
