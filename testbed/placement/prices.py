"""Finds the cache prices that prove the best bound: column generation inside a moving box of prices."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.columns import Columns, extended
from testbed.placement.master import Master, solve_master
from testbed.placement.objective import Objective
from testbed.placement.pricing import Choices, Pricer
from testbed.placement.search import Search

MOST_ROUNDS = 400
COLUMNS_PER_ITEM, LEAST_COLUMNS = 8, 20_000  # the pool's size


@dataclass(frozen=True, eq=False)
class Round:
    best: Choices  # at the prices with the highest bound so far
    columns: Columns  # of the items in doubt; the others stay as in `columns.base`
    master: Master
    weights: Floats
    doubt: float  # an estimate of how far the bound can still rise


def price_rounds(search: Search, pricer: Pricer) -> Iterator[Round]:
    """Ever better prices, each with a mix of columns that nearly fits the caches."""
    objective = search.objective
    sizes, stations = objective.sizes, len(objective.origin)
    first_price = _first_price(objective)
    radius = np.full(stations, 0.4 * first_price)
    best = latest = pricer.choose(np.full(stations, first_price))
    pool, doubt, idle, heading = None, abs(best.bound) + objective.empty_cost, 0, np.zeros(stations)
    for _ in range(MOST_ROUNDS):
        search.prove(best.bound, best.prices)
        low, high = np.maximum(best.prices - radius, 0), best.prices + radius
        middle, half = (low + high) / 2, (high - low) / 2
        pool = extended(pool, objective, latest, half + abs(latest.prices - middle))
        pool, columns = _promising(pool, sizes, middle, half)
        room = pricer.capacities - np.einsum("j,jk->k", sizes, pool.base)
        usage = sparse.diags(sizes[columns.items].astype(np.float64)) @ columns.changes
        master = Master(
            columns.items, usage @ sparse.diags(half), columns.extra_costs + usage @ middle, room * half
        )
        weights, moves = solve_master(master, 0.003 * min(doubt, abs(best.bound)), search.check)

        cost = pool.base_costs.sum() + (columns.extra_costs * weights).sum()
        left = room - usage.T @ weights
        promised = cost - left @ np.where(left < 0, high, low) - best.bound
        doubt = max(cost + 2 * np.maximum(-left, 0) @ high - best.bound, 0.0)
        yield Round(best, columns, master, weights, doubt)

        idle = idle + 1 if promised <= 1e-11 * (cost + best.prices @ pricer.capacities) else 0
        if idle > 4:
            return
        latest = pricer.choose(np.maximum(middle + half * moves, 0))
        step, gained = latest.prices - best.prices, latest.bound - best.bound
        at_edge = (moves > 0.8) | ((moves < -0.8) & (low > 0))
        if gained > 0 or idle:
            growth = np.where(step * heading > 0, 3, np.where(step * heading < 0, 0.7, 1.5))
            radius = np.where(at_edge, radius * growth, np.clip(1.5 * abs(step), 0.3 * radius, radius))
            heading = np.where(at_edge, np.sign(step), 0)
        elif gained < -promised:
            radius = radius * 0.6
        best = latest if gained > 0 else best
        radius = np.maximum(radius, 1e-7 * best.prices)


def _promising(pool: Columns, sizes: Ints, middle: Floats, half: Floats) -> tuple[Columns, Columns]:
    """The pool cut to size, and those of its columns among which prices in the box have a choice."""
    regrets = pool.extra_costs / sizes[pool.items] + pool.changes @ middle
    play = abs(pool.changes) @ half
    scores = np.divide(regrets, play, out=np.full(len(play), -np.inf), where=play > 0)
    most = max(LEAST_COLUMNS, COLUMNS_PER_ITEM * len(sizes))
    kept = scores <= (np.partition(scores, most)[most] if len(scores) > most else np.inf)
    if len(scores) > LEAST_COLUMNS:
        kept &= scores < 5
    useful = kept & (scores < 1)
    useful &= np.bincount(pool.items[useful], minlength=len(sizes))[pool.items] > 1
    return pool.take(np.flatnonzero(kept)), pool.take(np.flatnonzero(useful))


def _first_price(objective: Objective) -> float:
    """What the last byte saves if all the caches were one, with first copies shared and the rest local."""
    items, stations = objective.demand.shape
    stride = 1 + items * stations // 200_000
    sizes = objective.sizes[::stride].astype(np.float64)
    density = objective.demand[::stride] / sizes[:, None]
    detours = np.where(np.eye(stations, dtype=bool), objective.origin[:, None], objective.costs).min(axis=1)
    first = np.einsum("ji,i->j", density, objective.origin - objective.costs.mean(axis=1))
    savings = np.column_stack([first, density * detours]).ravel()
    order = np.argsort(-savings)[: np.count_nonzero(savings)]
    if not len(order):
        return objective.empty_cost / objective.sizes.sum(dtype=np.float64)
    filled = np.cumsum(sizes[order // (stations + 1)]) * stride
    last = np.searchsorted(filled, objective.capacities.sum(dtype=np.float64))
    return float(savings[order[min(last, len(order) - 1)]])
