"""Makes whole placements fit, and improves them: each cache in turn is an exact knapsack, given the rest."""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats
from testbed.placement.heuristics.knapsack import pack
from testbed.placement.kernels import kernel
from testbed.placement.objective import Held, Objective
from testbed.placement.search import Search

STATES = 2_000  # of one knapsack's table: this is a heuristic, so it need not be exact at any cost


def savings(objective: Objective, held: Held, cache: int) -> Floats:
    """N: what a copy of each item at `cache` saves, given the copies elsewhere."""
    saved = np.empty(len(held))

    def work(rows: slice) -> None:
        _savings(
            objective.demand[rows], objective.costs_from, objective.origin, held[rows], cache, saved[rows]
        )

    objective.each_slice(work, lightness=200)
    return saved


def refill(objective: Objective, held: Held, cache: int, slack: float, epsilon: float = 0.0) -> None:
    saved, room = savings(objective, held, cache), int(objective.capacities[cache])
    packing = pack(saved, objective.sizes, room, slack=slack, epsilon=epsilon, states=STATES)
    present = held[:, cache]
    if packing.profit >= saved[present].sum() or objective.sizes[present].sum() > room:
        present[:] = False
        present[packing.chosen] = True


def sweep(search: Search, held: Held, sweeps: int, epsilon: float = 0.0) -> None:
    """Refill every cache, up to `sweeps` times while it pays, and offer the results."""
    objective, last = search.objective, np.inf
    for _ in range(sweeps):
        # Overfull caches go first, so that the others can take in what they shed.
        order = np.argsort(objective.capacities - np.einsum("j,jk->k", objective.sizes, held), kind="stable")
        for cache in order.tolist():
            search.check()
            refill(objective, held, cache, 0.02 * search.allowed / len(order), epsilon)
        cost = search.offer(held)
        if search.done or last - cost <= 0.03 * search.gap:
            return
        last = cost


@kernel
def _savings(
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
