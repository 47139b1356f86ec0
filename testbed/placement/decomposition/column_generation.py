"""Finds the cache prices that prove the best bound: column generation inside a moving box of prices."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.columns import Columns, extended
from testbed.placement.decomposition.item_subproblems import Choices, Pricer
from testbed.placement.decomposition.master import Master, solve_master
from testbed.placement.objective import Objective
from testbed.placement.search import Search

MOST_ROUNDS = 400
NOISE = 1e-13  # of the sums that make up a bound
EDGE, SHRINK = 0.8, 0.3  # a price this far out widens its side of the box; one that is not narrows it
LEAST_TO_SAMPLE, SAMPLE_STRIDE = 1_000, 6
ONE_PRICE_ROUGHNESS = 0.05  # from here up, one price for all caches is usually close enough
SAMPLE_DOUBT, SAMPLE_RADIUS = 3e-3, 0.08
COLUMNS_PER_ITEM, LEAST_COLUMNS = 8, 20_000  # the pool's size


@dataclass(frozen=True, eq=False)
class Round:
    best: Choices  # at the prices with the highest bound so far
    columns: Columns  # of the items in doubt; the others stay as in `columns.base`
    master: Master
    weights: Floats
    doubt: float  # an estimate of how far the bound can still rise


class Start(NamedTuple):
    choices: Choices
    radius: Floats  # of the first box


def first_prices(search: Search, pricer: Pricer, roughness: float = 0.0) -> Start:
    """`roughness` is the share of the saving that they may be off by."""
    start = _start(search.objective, pricer, roughness, search.check)
    search.prove(start.choices.bound, start.choices.prices)
    return start


def price_rounds(search: Search, pricer: Pricer, start: Start | None = None) -> Iterator[Round]:
    """Ever better prices, each with a mix of columns that nearly fits the caches."""
    return _rounds(
        search.objective, pricer, start or first_prices(search, pricer), search.check, search.prove
    )


def _rounds(
    objective: Objective,
    pricer: Pricer,
    start: Start,
    check: Callable[[], None],
    prove: Callable[[float, Floats], None] = lambda bound, prices: None,
) -> Iterator[Round]:
    sizes, random, radius = objective.sizes, np.random.default_rng(0), start.radius
    best = latest = start.choices
    pool, idle, heading = None, 0, np.zeros(len(radius))
    for _ in range(MOST_ROUNDS):
        prove(best.bound, best.prices)
        low, high = np.maximum(best.prices - radius, 0), best.prices + radius
        middle, half = (low + high) / 2, (high - low) / 2
        pool = extended(pool, objective, latest, half + abs(latest.prices - middle), random)
        pool, useful = _promising(pool, sizes, middle, half)
        columns = pool.take(useful)
        room = pricer.capacities - np.einsum("j,jk->k", sizes, pool.base)
        usage = sparse.diags(sizes[columns.items].astype(np.float64)) @ columns.changes
        costs, base_cost = columns.extra_costs + usage @ middle, pool.base_costs.sum()
        master = Master(columns.items, usage @ sparse.diags(half), costs, room * half)
        noise = NOISE * (base_cost + best.prices @ pricer.capacities)
        weights, moves = solve_master(master, best.bound - base_cost + room @ middle, noise, check)

        pool.in_use[:] = False
        pool.in_use[useful] = weights > 0.02
        cost = base_cost + (columns.extra_costs * weights).sum()
        left = room - usage.T @ weights
        promised = cost - left @ np.where(left < 0, high, low) - best.bound
        yield Round(
            best, columns, master, weights, max(cost + 2 * np.maximum(-left, 0) @ high - best.bound, 0)
        )

        idle = idle + 1 if promised <= 10 * noise else 0
        if idle > 8:
            return
        latest = pricer.choose(np.maximum(middle + half * moves, 0))
        step, gained = latest.prices - best.prices, latest.bound - best.bound
        at_edge = (moves > EDGE) | ((moves < -EDGE) & (low > 0))
        if gained > 0.1 * promised or idle:
            growth = np.where(step * heading > 0, 3, np.where(step * heading < 0, 0.7, 1.5))
            radius = np.where(at_edge, radius * growth, np.clip(1.5 * abs(step), SHRINK * radius, radius))
            heading = np.where(at_edge, np.sign(step), 0)
        elif gained < -promised:
            radius = radius * 0.6
        best = latest if gained > 0 else best
        radius = np.maximum(radius, 1e-4 * best.prices)


def _start(objective: Objective, pricer: Pricer, roughness: float, check: Callable[[], None]) -> Start:
    """First prices and their box. A large catalogue's are those of a sample of it, in smaller caches."""
    sizes, stations = objective.sizes, len(objective.origin)
    if len(sizes) < LEAST_TO_SAMPLE:
        # The estimate is low in wide networks. Come down to it from above, where items are quick to solve.
        estimate = np.full(stations, _first_price(objective))
        best = pricer.choose(16 * estimate)
        for factor in (8, 4, 2, 1):
            if (cheaper := pricer.choose(factor * estimate)).bound < best.bound:
                break
            best = cheaper
        return Start(best, 0.4 * best.prices)
    by_density = np.argsort(objective.demand.sum(axis=1) / sizes, kind="stable")
    items = by_density[SAMPLE_STRIDE // 2 :: SAMPLE_STRIDE]
    capacities = np.ceil(objective.capacities * (sizes[items].sum() / sizes.sum())).astype(np.int64)
    sample = replace(objective, demand=objective.demand[items], sizes=sizes[items], capacities=capacities)
    prices = np.zeros(stations)
    if sample.empty_cost:
        sampler = Pricer(sample, False, check)
        start = _start(sample, sampler, roughness, check)
        if roughness >= ONE_PRICE_ROUGHNESS:
            return Start(pricer.choose(start.choices.prices), start.radius)
        for latest in islice(_rounds(sample, sampler, start, check), 30):
            prices = latest.best.prices
            saving = sample.empty_cost - latest.best.bound
            if latest.doubt <= max(SAMPLE_DOUBT * latest.best.bound, roughness * saving):
                break
    typical = prices.mean() or _first_price(objective)
    return Start(pricer.choose(prices), SAMPLE_RADIUS * np.maximum(prices, 0.3 * typical))


def _promising(pool: Columns, sizes: Ints, middle: Floats, half: Floats) -> tuple[Columns, Ints]:
    """The pool cut to size, and those of its columns among which prices in the box have a choice."""
    regrets = pool.extra_costs / sizes[pool.items] + pool.changes @ middle
    play = abs(pool.changes) @ half
    scores = np.divide(regrets, play, out=np.full(len(play), -np.inf), where=play > 0)
    most = max(LEAST_COLUMNS, COLUMNS_PER_ITEM * len(sizes))
    kept = scores <= (np.partition(scores, most)[most] if len(scores) > most else np.inf)
    if len(scores) > LEAST_COLUMNS:
        kept &= scores < 5
    kept |= pool.in_use
    useful = kept & (scores < 1)
    useful &= np.bincount(pool.items[useful], minlength=len(sizes))[pool.items] > 1
    return pool.take(np.flatnonzero(kept)), np.flatnonzero(useful[kept])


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
