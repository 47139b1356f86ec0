"""Block coordinate descent over the caches.

With the other caches fixed, one cache's best contents are a 0-1 knapsack. Solving each in turn repairs a
placement that overfills caches, and improves one that fits.
"""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats
from testbed.placement.heuristics.knapsack import solve_knapsack
from testbed.placement.kernels import kernel
from testbed.placement.objective import Held, Objective
from testbed.placement.search import Search

HEURISTIC_STATES = 2_000  # the limit on a knapsack's table, where it need not be exact


def copy_savings(objective: Objective, held: Held, cache: int) -> Floats:
    """N: what a copy of each item at `cache` saves, given the copies elsewhere, less its fee."""
    saved = np.empty(len(held))

    def work(rows: slice) -> None:
        _copy_savings(
            objective.demand[rows], objective.costs_from, objective.origin, held[rows], cache, saved[rows]
        )

    objective.for_item_slices(work, speedup=200)
    return saved if objective.fees is None else saved - objective.fees[:, cache]


def reoptimise_cache(
    objective: Objective, held: Held, cache: int, slack: float, epsilon: float = 0.0
) -> None:
    """Solve the cache's knapsack, and put the answer into `held` unless what is there fits and is better."""
    saved, room = copy_savings(objective, held, cache), int(objective.capacities[cache])
    packing = solve_knapsack(
        saved, objective.sizes, room, slack=slack, epsilon=epsilon, states=HEURISTIC_STATES
    )
    present = held[:, cache]
    if packing.profit >= saved[present].sum() or objective.sizes[present].sum() > room:
        present[:] = False
        present[packing.chosen] = True


def block_descent(search: Search, held: Held, passes: int, epsilon: float = 0.0) -> None:
    """Improve `held` in place, for up to `passes` over the caches while that pays. Each result is offered."""
    objective, last = search.objective, np.inf
    for _ in range(passes):
        # Overfull caches go first, so that the others can take in what they shed.
        order = np.argsort(objective.capacities - np.einsum("j,jk->k", objective.sizes, held), kind="stable")
        for cache in order.tolist():
            search.check_deadline()
            reoptimise_cache(objective, held, cache, 0.02 * search.allowed_gap / len(order), epsilon)
        cost = search.offer(held)
        if search.done or last - cost <= 0.03 * search.gap:
            return
        last = cost


@kernel
def _copy_savings(
    demand: Floats, costs_from: Floats, origin: Floats, held: Held, cache: int, saved: Floats
) -> None:
    stations = len(origin)
    paid, own = np.empty(stations), costs_from[cache]
    for j in range(len(saved)):
        for i in range(stations):
            paid[i] = origin[i]
        for k in range(stations):
            if held[j, k] and k != cache:
                for i in range(stations):
                    paid[i] = min(paid[i], costs_from[k, i])
        total = 0.0
        for i in range(stations):
            total += demand[j, i] * max(paid[i] - own[i], 0.0)
        saved[j] = total
