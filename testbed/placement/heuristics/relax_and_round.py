"""The primal heuristic of `ip` and `fptas`: column generation, rounded into placements as it goes."""

from __future__ import annotations

import numpy as np

from testbed.placement.decomposition.column_generation import Iteration, generate_columns
from testbed.placement.decomposition.crossover import crossover
from testbed.placement.decomposition.initial_prices import initial_box
from testbed.placement.decomposition.item_subproblems import ItemSubproblems, LagrangianSolution
from testbed.placement.heuristics.block_descent import block_descent
from testbed.placement.heuristics.sequential_fixing import sequential_fixing
from testbed.placement.objective import Held
from testbed.placement.search import Search


def relax_and_round(search: Search, epsilon: float) -> tuple[ItemSubproblems, LagrangianSolution]:
    """Raise the bound and improve the incumbent, until the gap is met or neither moves.

    `epsilon` is the share of the saving that the knapsacks and the first prices may lose. Returns what the
    exact search starts from: the subproblems, and their solution at the best prices.
    """
    search.offer_start()
    subproblems = ItemSubproblems(search.objective, True, search.check_deadline)
    start = initial_box(search, subproblems, epsilon)
    if epsilon:
        block_descent(search, start.centre.parts > 0, 1, epsilon)
        if search.done:
            return subproblems, start.centre
    for number, iteration in enumerate(generate_columns(search, subproblems, start)):
        if search.done:
            break
        # Crossover rounds better than sampling but costs more, so it waits until the bound has settled.
        if iteration.bound_gap <= search.allowed_gap or (number and iteration.bound_gap <= 0.05 * search.gap):
            block_descent(search, crossover(search, iteration) > 0.5, 6, epsilon)
        elif number % 3 == 0:
            block_descent(search, _sampled_columns(iteration), 1, epsilon)
        if search.done or (
            number and iteration.bound_gap <= max(0.02 * search.allowed_gap, 0.002 * search.gap)
        ):
            break
    if not search.done:
        sequential_fixing(search, crossover(search, iteration) > 0.5, iteration.best.prices)
    return subproblems, iteration.best


def _sampled_columns(iteration: Iteration) -> Held:
    """Round by systematic sampling: pick one column for each item, with its weight as the probability.

    The caches' loads come out about right, at almost no cost. The offset is any irrational number.
    """
    reached = np.cumsum(iteration.weights)
    drawn = np.diff(np.floor(reached + np.pi % 1), prepend=0)
    return iteration.columns.mixed(drawn) > 0.5
