"""Dantzig-Wolfe column generation, which finds the cache prices that give the highest lower bound.

A column is one way to store one item. The master mixes the known columns to fill the caches, and its duals
are the next prices. The item subproblems then give new columns, and a true bound.

Plain column generation lets the prices oscillate. The boxstep method stabilises it: prices stay in a box (a
trust region) around the best ones so far.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.column_pool import ColumnPool, pruned, with_new_columns
from testbed.placement.decomposition.item_subproblems import ItemSubproblems, LagrangianSolution
from testbed.placement.decomposition.master import Master, solve_master
from testbed.placement.objective import Objective
from testbed.placement.search import Search

MOST_ITERATIONS = 400
ROUNDING_ERROR = 1e-13  # relative, in the sums that make up a bound
EDGE = 0.8  # a price that moves by this share of its radius is at the edge of the box
SHRINK = 0.3  # the least share of its radius that a price inside the box keeps


@dataclass(frozen=True, eq=False)
class Iteration:
    best: LagrangianSolution  # at the prices with the highest bound so far
    columns: ColumnPool  # those in the master; an item with none stays as in `columns.base`
    master: Master
    weights: Floats  # the master's solution: one for each column
    bound_gap: float  # an estimate of how far the bound can still rise; it only decides when to stop


class PriceBox(NamedTuple):
    """The trust region: each price may move by its radius from the centre's."""

    centre: LagrangianSolution
    radius: Floats
    least_radius: Floats | float = 0.0  # for prices that may rest at 0 for long, and then have to rise


class Subproblems(Protocol):
    capacities: Floats  # of the rows that have a price

    def solve_at(self, prices: Floats) -> LagrangianSolution: ...


# From the pool, the latest solution and how far each price may move from it, to the next pool.
PoolUpdate = Callable[[ColumnPool | None, LagrangianSolution, Floats, np.random.Generator], ColumnPool]


def generate_columns(search: Search, subproblems: ItemSubproblems, start: PriceBox) -> Iterator[Iteration]:
    """Yield after each solve of the master, and record each bound. The caller decides when to stop."""
    return boxstep_iterations(search.objective, subproblems, start, search.check_deadline, search.raise_bound)


def boxstep_iterations(
    objective: Objective,
    subproblems: ItemSubproblems,
    start: PriceBox,
    check_deadline: Callable[[], None],
    raise_bound: Callable[[float, Floats], None] = lambda bound, prices: None,
) -> Iterator[Iteration]:
    """The loop of `generate_columns`, for any objective."""
    return boxstep(
        objective.sizes,
        subproblems,
        lambda pool, trial, reach, random: with_new_columns(pool, objective, trial, reach, random),
        start,
        check_deadline,
        raise_bound,
    )


def boxstep(
    sizes: Ints,
    subproblems: Subproblems,
    update_pool: PoolUpdate,
    start: PriceBox,
    check_deadline: Callable[[], None],
    raise_bound: Callable[[float, Floats], None],
) -> Iterator[Iteration]:
    """The boxstep method, for any rows and columns. It ends when the master predicts no more gain."""
    random, radius = np.random.default_rng(0), start.radius
    best = trial = start.centre
    pool, stalls, last_direction = None, 0, np.zeros(len(radius))
    for _ in range(MOST_ITERATIONS):
        raise_bound(best.bound, best.prices)
        low, high = np.maximum(best.prices - radius, 0), best.prices + radius
        middle, half_width = (low + high) / 2, (high - low) / 2
        pool = update_pool(pool, trial, half_width + abs(trial.prices - middle), random)
        pool, useful = pruned(pool, sizes, middle, half_width)
        columns = pool.take(useful)
        # State the master relative to the pool's base, and scale it so that duals of -1 to 1 span the box.
        room = subproblems.capacities - np.einsum("j,jk->k", sizes, pool.base)
        usage = sparse.diags(sizes[columns.items].astype(np.float64)) @ columns.changes
        costs, base_cost = columns.extra_costs + usage @ middle, pool.base_costs.sum()
        master = Master(columns.items, usage @ sparse.diags(half_width), costs, room * half_width)
        rounding_error = ROUNDING_ERROR * (base_cost + best.prices @ subproblems.capacities)
        weights, duals = solve_master(
            master, best.bound - base_cost + room @ middle, rounding_error, check_deadline
        )

        pool.in_use[:] = False
        pool.in_use[useful] = weights > 0.02
        cost = base_cost + (columns.extra_costs * weights).sum()
        unused = room - usage.T @ weights
        # The master's optimum is the most that the bound can be anywhere in the box.
        predicted_gain = cost - unused @ np.where(unused < 0, high, low) - best.bound
        yield Iteration(
            best, columns, master, weights, max(cost + 2 * np.maximum(-unused, 0) @ high - best.bound, 0)
        )

        stalls = stalls + 1 if predicted_gain <= 10 * rounding_error else 0
        if stalls > 8:
            return
        trial = subproblems.solve_at(np.maximum(middle + half_width * duals, 0))
        step, actual_gain = trial.prices - best.prices, trial.bound - best.bound
        at_edge = (duals > EDGE) | ((duals < -EDGE) & (low > 0))
        # After a good step, a price at the edge gets a wider radius, unless it has just turned back, and the
        # others get narrower ones. After a bad step the whole box shrinks.
        if actual_gain > 0.1 * predicted_gain or stalls:
            growth = np.where(step * last_direction > 0, 3, np.where(step * last_direction < 0, 0.7, 1.5))
            radius = np.where(at_edge, radius * growth, np.clip(1.5 * abs(step), SHRINK * radius, radius))
            last_direction = np.where(at_edge, np.sign(step), 0)
        elif actual_gain < -predicted_gain:
            radius = radius * 0.6
        best = trial if actual_gain > 0 else best
        radius = np.maximum(radius, np.maximum(1e-4 * best.prices, start.least_radius))
