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
from testbed.placement.heuristics.sequential_fixing import fix_caches
from testbed.placement.kernels import kernel
from testbed.placement.routed.flows import cheapest_flows, rerouted
from testbed.placement.routed.model import OVERLOAD, RoutedModel, Solution
from testbed.placement.routed.search import RoutedSearch

SWEEPS = 6  # over the caches, at most, after a dive
FIRST_STEP = 0.01  # of an overloaded arc's toll; it doubles for as long as the overload lasts
HURRIED_STEP = 1.0
LOYALTY = 1e-4  # a copy in place counts for this share more, so that ties do not disturb the loads
DIVE_LOYALTIES = (0.02, 0.05, 0.02, 0.005)  # likewise in one dive after another, as shares of its price


def dive(search: RoutedSearch, start: Solution, patience: int) -> None:
    """Sequential fixing at the tolled costs, which can pass copies between caches, and then `descend`.

    It ends after `patience` dives in a row that gain little.
    """
    model, prices, random = search.model, search.prices, np.random.default_rng(0)
    assert prices is not None
    plain, stalls, number = search.without_routes(search.tolls), 0, 0
    plain.bound = search.bound
    plain.set_gap_target(search.allowed_gap / (search.bound or 1))
    while not search.done and stalls < patience:
        before, origin = search.gap, search.solution if number % 3 and search.best.parts.any() else start
        held = origin.parts > 0.5
        bonus = DIVE_LOYALTIES[number % len(DIVE_LOYALTIES)] * model.sizes[:, None] * prices * held
        plain.objective = replace(plain.objective, fees=-bonus)
        fix_caches(plain, held, prices, random.permutation(model.stations))
        parts = held.astype(np.float64)
        flows = _keeping_routes(model, origin, parts, search.tolls)
        descend(search, Solution(parts, flows), search.tolls, SWEEPS)
        stalls, number = 0 if search.gap < 0.98 * before else stalls + 1, number + 1


def descend(search: RoutedSearch, start: Solution, tolls: Floats, sweeps: int, hurried: bool = False) -> None:
    """Offer the search what `sweeps` rounds over the caches make of `start`, which may overfill them.

    If `hurried`, the deadline has passed: tolls rise steeply, and the first solution that fits will do.
    """
    model, (parts, flows), tolls = search.model, start, tolls.copy()
    floor, steps = tolls.copy(), np.full(len(tolls), HURRIED_STEP if hurried else FIRST_STEP)
    if model.minimises_peak:
        model = replace(model, limits=model.limits * max(search.bound, OVERLOAD))
    for _ in range(sweeps):
        before = Solution(parts.copy(), flows)
        for cache in range(model.stations):
            if not hurried:
                search.check_deadline()
            _refill(model, parts, cache, tolls, 0.05 * search.allowed_gap / model.stations)
        flows = _keeping_routes(model, before, parts, tolls)
        shares = rerouted(model, parts, flows, tolls) / model.limits
        fits = search.offer_solution(Solution(parts, flows)) < np.inf
        if search.done or (fits and (hurried or np.array_equal(parts, before.parts))):
            return
        over = shares > (1 + shares.max()) / 2 if model.minimises_peak else shares > 1 + OVERLOAD
        scale = np.maximum(tolls, 0.3 * model.typical_toll)
        # An arc with room to spare goes back toward its first toll, or below it if that was too high.
        eased = np.maximum(tolls - steps * scale / 2, 0.8 * floor) if not over.any() else tolls
        tolls = np.where(over, tolls + steps * scale, eased)
        steps = np.where(over, 2 * steps, np.maximum(steps / 2, FIRST_STEP))


def _keeping_routes(model: RoutedModel, old: Solution, parts: Floats, tolls: Floats) -> sparse.csr_matrix:
    """An item whose copies are as before keeps its routes, since those were chosen to balance the loads."""
    unchanged = (parts == old.parts).all(axis=1)
    return cheapest_flows(model, parts, tolls, wanted=sparse.diags(1.0 * unchanged) @ old.flows)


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
