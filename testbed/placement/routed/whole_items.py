"""Rounds the master's solution into whole items, each taken from one source, within the limits.

Each cache in turn is a knapsack at the tolled costs, and rerouting then clears the overloads. Where it
cannot, the arc's toll rises, so that the next knapsacks bring copies past it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.heuristics.block_descent import HEURISTIC_STATES
from testbed.placement.heuristics.knapsack import solve_knapsack
from testbed.placement.kernels import kernel
from testbed.placement.routed.flows import cheapest_flows, rerouted
from testbed.placement.routed.model import OVERLOAD, RoutedModel, Solution
from testbed.placement.routed.search import RoutedSearch

FIRST_STEP = 0.01  # of an overloaded arc's toll; it doubles for as long as the overload lasts
HURRIED_STEP = 1.0
LOYALTY = 1e-4  # a copy in place counts for this share more, so that ties do not disturb the loads


def descend(
    search: RoutedSearch, start: Solution, tolls: Floats, sweeps: int, hurried: bool = False
) -> None:
    """Offer the search what `sweeps` rounds over the caches make of `start`, which may overfill them.

    If `hurried`, the deadline has passed: tolls rise steeply, and the first solution that fits will do.
    """
    model, (parts, flows), tolls = search.model, start, tolls.copy()
    floor, steps = tolls.copy(), np.full(len(tolls), HURRIED_STEP if hurried else FIRST_STEP)
    if model.minimises_peak:
        model = replace(model, limits=model.limits * max(search.bound, OVERLOAD))
    for _ in range(sweeps):
        before = parts.copy()
        for cache in range(model.stations):
            if not hurried:
                search.check_deadline()
            _refill(model, parts, cache, tolls, 0.05 * search.allowed_gap / model.stations)
        unchanged = (parts == before).all(axis=1)
        flows = cheapest_flows(model, parts, tolls, wanted=sparse.diags(1.0 * unchanged) @ flows)
        shares = rerouted(model, parts, flows, tolls) / model.limits
        fits = search.offer_solution(Solution(parts, flows)) < np.inf
        if search.done or (hurried and fits) or (unchanged.all() and not len(tolls)):
            return
        over = shares > (1 + shares.max()) / 2 if model.minimises_peak else shares > 1 + OVERLOAD
        scale = np.maximum(tolls, 0.3 * model.typical_toll)
        # An arc with room to spare goes back toward its first toll, or below it if that was too high.
        eased = np.maximum(tolls - steps * scale / 2, 0.8 * floor) if not over.any() else tolls
        tolls = np.where(over, tolls + steps * scale, eased)
        steps = np.where(over, 2 * steps, np.maximum(steps / 2, FIRST_STEP))


def _refill(model: RoutedModel, parts: Floats, cache: int, tolls: Floats, slack: float) -> None:
    savings = np.empty(len(parts))
    _copy_savings(
        model.per_request.T.copy(),
        model.tolled(tolls).T.copy(),
        model.rates,
        model.sizes,
        parts,
        cache,
        savings,
    )
    savings *= 1 + LOYALTY * parts[:, cache]
    room = int(model.capacities[cache])
    packing = solve_knapsack(savings, model.sizes, room, slack=slack, states=HEURISTIC_STATES)
    parts[:, cache] = 0
    parts[packing.chosen, cache] = 1


@kernel
def _copy_savings(
    per_request: Floats,
    per_byte: Floats,
    rates: Floats,
    sizes: Ints,
    parts: Floats,
    cache: int,
    savings: Floats,
) -> None:
    """What a copy of each item at `cache` saves, given the other copies. Costs have a row a source."""
    stations = parts.shape[1]
    paid = np.empty(stations)
    for j in range(len(parts)):
        size = float(sizes[j])
        for i in range(stations):
            paid[i] = per_request[stations, i] + size * per_byte[stations, i]
        for k in range(stations):
            if parts[j, k] > 0 and k != cache:
                for i in range(stations):
                    paid[i] = min(paid[i], per_request[k, i] + size * per_byte[k, i])
        saved = 0.0
        for i in range(stations):
            saved += rates[j, i] * max(paid[i] - (per_request[cache, i] + size * per_byte[cache, i]), 0.0)
        savings[j] = saved
