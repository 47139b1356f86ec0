"""Heuristic pricing: extra columns that are one drop, add or swap away from each item's optimum.

A subproblem gives one column an iteration. Its neighbours tell the master how the item would respond to other
prices in the box, so far fewer iterations are needed.
"""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.item_subproblems import LagrangianSolution
from testbed.placement.kernels import kernel
from testbed.placement.objective import Objective

MOVES_PER_ITEM = 6  # one that drops a copy, one that adds a copy, and four that move one
PERTURBATION = 0.5  # of the prices that an item's moves are judged at, as a share of their radius


def neighbour_moves(
    objective: Objective, relaxed: LagrangianSolution, price_radius: Floats, random: np.random.Generator
) -> tuple[Ints, Floats]:
    """Each item's moves as (dropped cache, added cache), with -1 for none, and what each adds to its cost."""
    base = relaxed.parts
    count, stations = base.shape
    moves, deltas = np.full((count, MOVES_PER_ITEM, 2), -1), np.zeros((count, MOVES_PER_ITEM))
    graph = (objective.costs, objective.costs_from, objective.origin, objective.capacities)

    # Items see differently perturbed prices. Otherwise all would propose the same few cheapest caches, and
    # the master would learn nothing about the others.
    perturbed_prices = relaxed.prices + price_radius * random.uniform(
        -PERTURBATION, PERTURBATION, (min(count, 1009), stations)
    )
    perturbation_of = random.permutation(count) % len(perturbed_prices)

    def work(rows: slice) -> None:
        item = (objective.demand[rows], objective.sizes[rows], base[rows])
        prices = perturbed_prices[perturbation_of[rows]]
        if objective.fees is not None:
            prices += objective.fees[rows] / objective.sizes[rows, None]
        _best_moves(*graph, *item, prices, price_radius, moves[rows], deltas[rows])

    objective.for_item_slices(work, speedup=2)
    if objective.fees is not None:
        fees = np.where(moves >= 0, objective.fees[np.arange(count)[:, None, None], moves], 0)
        deltas += fees[:, :, 1] - fees[:, :, 0]
    return moves, deltas


@kernel
def _best_moves(
    costs: Floats,
    costs_from: Floats,
    origin: Floats,
    capacities: Ints,
    demand: Floats,
    sizes: Ints,
    parts: Floats,
    prices: Floats,
    price_radius: Floats,
    moves: Ints,
    deltas: Floats,
) -> None:
    """Fill `moves` and `deltas` for each item that is stored whole.

    A move is scored by its reduced cost over `price_range`, the most that prices in the box can change that
    cost. So a score below 1 means that some prices in the box favour the move.
    """
    stations = len(origin)
    best, second, scores = np.empty(stations), np.empty(stations), np.empty(MOVES_PER_ITEM)
    nearest, holders = np.empty(stations, np.int64), np.empty(stations, np.int64)
    gains, losses, regained = np.empty(stations), np.empty(stations), np.empty((stations, stations))
    for j in range(len(sizes)):
        count, whole = 0, True
        for i in range(stations):
            best[i], second[i], nearest[i], gains[i] = origin[i], origin[i], -1, 0.0
        for k in range(stations):
            if parts[j, k] > 0:
                whole = whole and parts[j, k] == 1
                holders[count], losses[count] = k, 0.0
                for i in range(stations):
                    regained[count, i] = 0.0
                    nearest[i] = count if costs_from[k, i] < best[i] else nearest[i]
                    second[i] = min(second[i], max(best[i], costs_from[k, i]))
                    best[i] = min(best[i], costs_from[k, i])
                count += 1
        if not whole:
            continue
        for i in range(stations):
            # Sum the gain of each add and the loss of each drop. A swap also regains part of that loss.
            weight, paid, fallback, holder = demand[j, i], best[i], second[i], nearest[i]
            if weight > 0:
                for k in range(stations):
                    gains[k] += weight * max(paid - costs[i, k], 0.0)
                if holder >= 0:
                    losses[holder] += weight * (fallback - paid)
                    for k in range(stations):
                        regained[holder, k] += weight * max(fallback - max(paid, costs[i, k]), 0.0)
        for slot in range(MOVES_PER_ITEM):
            scores[slot] = 1.0
        for holder in range(-1, count):
            dropped = holders[holder] if holder >= 0 else -1
            for added in range(-1 if holder >= 0 else 0, stations):
                delta = price_change = price_range = 0.0
                if holder >= 0:
                    delta, price_change, price_range = (
                        losses[holder],
                        -prices[j, dropped],
                        price_radius[dropped],
                    )
                if added >= 0:
                    if parts[j, added] > 0 or capacities[added] < sizes[j]:
                        continue
                    delta -= gains[added] + (regained[holder, added] if holder >= 0 else 0.0)
                    price_change, price_range = (
                        price_change + prices[j, added],
                        price_range + price_radius[added],
                    )
                reduced_cost = delta + price_change * sizes[j]
                if reduced_cost >= price_range * sizes[j]:
                    continue
                # Slot 0 is for the best drop and slot 1 for the best add. A swap replaces the worst swap.
                worst = 0 if added < 0 else 1 if holder < 0 else 2
                if worst == 2 or not count:
                    for slot in range(worst + 1, MOVES_PER_ITEM):
                        worst = slot if scores[slot] > scores[worst] else worst
                if reduced_cost < scores[worst] * price_range * sizes[j]:
                    scores[worst], deltas[j, worst] = reduced_cost / (price_range * sizes[j]), delta
                    moves[j, worst, 0], moves[j, worst, 1] = dropped, added
