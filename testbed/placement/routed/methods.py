"""The steps of `coded` and `ip` with routes. The same steps find the least peak."""

from __future__ import annotations

import numpy as np

from testbed.placement.decomposition.column_generation import ROUNDING_ERROR, Iteration
from testbed.placement.decomposition.column_pool import group_starts
from testbed.placement.decomposition.crossover import basic_weights
from testbed.placement.heuristics.capacity_repair import trimmed_to_capacity
from testbed.placement.routed.columns import RoutedColumns
from testbed.placement.routed.compact import search_core, variables
from testbed.placement.routed.flows import cheapest_flows
from testbed.placement.routed.model import Solution
from testbed.placement.routed.relaxation import relax
from testbed.placement.routed.search import RoutedSearch
from testbed.placement.routed.whole_items import SWEEPS, descend, dive
from testbed.placement.solvers.coded import LP_OPTIMAL_GAP

FIRST_GAP = 0.01  # `ip` first rounds when the bound can rise by no more than this share
LOOSE_GAP = 0.003  # from here up, whole items often do for `coded`, and are found sooner
PATIENCE = 8  # the last rounding ends after this many dives in a row that gain little
CORE_VARIABLES, CORE_NODES = 2_500, 200  # of one MIP on a few items
BOUNDED_CORES, BOUNDED_NODES, BOUNDED_SECONDS = 6, 2_000, 60.0  # when the effort is capped
MOST_VARIABLES = 1_000_000  # of a MIP on all the items


def solve_fractions(search: RoutedSearch) -> None:
    """Generate columns until a basic solution keeps the limits and is within the gap."""
    search.optimal_gap = LP_OPTIMAL_GAP
    for columns, iteration in relax(search, whole=False):
        if iteration.bound_gap <= max(search.allowed_gap, LP_OPTIMAL_GAP * search.bound, _noise(search)):
            _offer_basic(search, columns, iteration)
            if not search.has_solution and search.allowed_gap >= LOOSE_GAP * search.bound:
                _round(search, columns, iteration, patience=1)
        if search.done or search.status == "optimal":
            return
    _offer_basic(search, columns, iteration)


def solve_whole_items(search: RoutedSearch) -> None:
    """Round the master's solution as the bound settles, and search exactly if a gap is left."""
    next_rounding = FIRST_GAP
    for columns, iteration in relax(search, whole=True):
        enough = max(0.2 * search.allowed_gap, LP_OPTIMAL_GAP * search.bound, _noise(search))
        if iteration.bound_gap <= enough:
            break
        if iteration.bound_gap <= next_rounding * search.bound:
            next_rounding = iteration.bound_gap / search.bound / 4
            _round(search, columns, iteration, patience=1)
        if search.done:
            return
    if not search.done:
        _round(search, columns, iteration, PATIENCE)
    if not search.done:
        search_exactly(search)


def last_resort(search: RoutedSearch) -> None:
    """A few quick passes over the caches, for a search that was stopped before it had a placement."""
    parts = np.zeros(search.model.rates.shape)
    start = Solution(parts, cheapest_flows(search.model, parts, search.tolls))
    descend(search, start, search.tolls, SWEEPS, hurried=True)


def _noise(search: RoutedSearch) -> float:
    return ROUNDING_ERROR * (1 if search.model.minimises_peak else search.model.dearest_cost)


def _offer_basic(search: RoutedSearch, columns: RoutedColumns, iteration: Iteration) -> None:
    weights = basic_weights(iteration, columns.sizes, columns.limits, search.check_deadline)
    parts, flows = columns.mixed(iteration, weights)
    parts[parts < 1e-12] = 0
    parts = trimmed_to_capacity(search.model.without_routes(search.tolls), parts)
    search.offer_solution(Solution(parts, cheapest_flows(search.model, parts, search.tolls, wanted=flows)))


def _round(search: RoutedSearch, columns: RoutedColumns, iteration: Iteration, patience: int) -> None:
    """Give each item the heaviest of its columns in a basic solution, and repair that."""
    weights = basic_weights(iteration, columns.sizes, columns.limits, search.check_deadline)
    heaviest_first = np.lexsort((-weights, iteration.columns.items))
    chosen = np.zeros(len(weights))
    chosen[heaviest_first[group_starts(iteration.columns.items)]] = 1
    dive(search, columns.mixed(iteration, chosen), patience)


def search_exactly(search: RoutedSearch) -> None:
    """MIPs on a few items at a time improve the solution. Their cores grow until one has all the items."""
    model, random, is_capped = search.model, np.random.default_rng(0), search.effort_is_capped
    count, size = len(model.sizes), variables(model)
    if is_capped:
        search.limit_time(BOUNDED_SECONDS)
    budget, tries = CORE_VARIABLES, 0
    while search.has_solution and budget < size and not search.done:
        if (is_capped and tries == BOUNDED_CORES) or budget > MOST_VARIABLES:
            break
        search.check_deadline()
        before, tries = search.gap, tries + 1
        search_core(search, random.choice(count, max(1, count * budget // size), replace=False), CORE_NODES)
        budget *= 1 if is_capped or search.gap < 0.98 * before else 2
    if not search.done and size <= (
        4 * CORE_VARIABLES if is_capped and search.has_solution else MOST_VARIABLES
    ):
        search.check_deadline()
        search_core(search, np.arange(count), BOUNDED_NODES if is_capped else None)
