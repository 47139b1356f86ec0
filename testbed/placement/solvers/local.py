"""`local`: each station solves its own knapsack, and its misses go to the origin."""

from __future__ import annotations

import numpy as np

from testbed.placement.heuristics.knapsack import solve_knapsack
from testbed.placement.search import OPTIMAL_GAP, Incumbent, Search

LOCAL_STATES = 500_000  # only large sizes with equal rates, a subset-sum problem, come near this


def solve_local(search: Search) -> None:
    """The bound is on placements without collaboration, and not on those of `ip`."""
    objective = search.objective
    search.set_gap_target(0.0)
    search.collaborative = False
    held, prices = np.zeros(objective.demand.shape, bool), np.zeros(len(objective.origin))
    unserved, cost, bound = objective.demand.sum(axis=0) * objective.origin, 0.0, 0.0
    for station, room in enumerate(objective.capacities.tolist()):
        profits = objective.demand[:, station] * objective.origin[station]
        fees = 0.0 if objective.fees is None else objective.fees[:, station]
        # A copy that cannot repay its fee is never taken, so only what is left of a profit can be won.
        unavoidable = float(np.minimum(profits, fees).sum())
        profits = np.maximum(profits - fees, 0)
        # A greedy fill bounds this station's cost from below, which sets how exact the knapsack must be.
        rough = solve_knapsack(profits, objective.sizes, room, slack=np.inf)
        slack = 0.01 * OPTIMAL_GAP * max(profits.sum() - rough.profit - rough.shortfall, 0)
        packing = solve_knapsack(
            profits, objective.sizes, room, slack=slack, states=LOCAL_STATES, deadline=search.deadline
        )
        held[packing.chosen, station], prices[station] = True, packing.price
        missed = float(profits[~held[:, station]].sum()) + unavoidable
        cost, bound = cost + missed, bound + max(missed - packing.shortfall, 0)
        # Record each station as it is done, in case of Ctrl-C. Later stations count as empty.
        search.best = Incumbent(held, cost + float(unserved[station + 1 :].sum()))
        search.raise_bound(bound, prices)
