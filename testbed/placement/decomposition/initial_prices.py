"""The prices that column generation starts from. A good start saves most of its iterations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from testbed.placement.decomposition.column_generation import PriceBox, boxstep_iterations
from testbed.placement.decomposition.item_subproblems import ItemSubproblems
from testbed.placement.objective import Objective
from testbed.placement.search import Search

LEAST_TO_SAMPLE, SAMPLE_STRIDE = 1_000, 6  # from this many items up, every sixth makes the sample
ONE_PRICE_TOLERANCE = 0.05  # from here up, one price for all caches is usually close enough
SAMPLE_GAP = 3e-3  # the relative gap to which a sample is solved
SAMPLE_RADIUS = 0.08  # of the box around a sample's prices, as a share of them


def initial_box(search: Search, subproblems: ItemSubproblems, tolerance: float = 0.0) -> PriceBox:
    """The first box of prices. Its bound may fall short by `tolerance` times the saving."""
    start = _box_for(search.objective, subproblems, tolerance, search.check_deadline)
    search.raise_bound(start.centre.bound, start.centre.prices)
    return start


def _box_for(
    objective: Objective, subproblems: ItemSubproblems, tolerance: float, check_deadline: Callable[[], None]
) -> PriceBox:
    """A small catalogue starts with one price for all caches. A large one starts from a sample's prices.

    The sample gets proportionally smaller caches, and is itself started in this way.
    """
    sizes, stations = objective.sizes, len(objective.origin)
    if len(sizes) < LEAST_TO_SAMPLE:
        # The estimate is too low in wide networks, so try multiples of it. Start from the highest, where few
        # caches open and the subproblems are quick.
        estimate = np.full(stations, _pooled_cache_price(objective))
        best = subproblems.solve_at(16 * estimate)
        for factor in (8, 4, 2, 1):
            if (cheaper := subproblems.solve_at(factor * estimate)).bound < best.bound:
                break
            best = cheaper
        return PriceBox(best, 0.4 * best.prices)
    by_density = np.argsort(objective.demand.sum(axis=1) / sizes, kind="stable")
    items = by_density[SAMPLE_STRIDE // 2 :: SAMPLE_STRIDE]
    capacities = np.ceil(objective.capacities * (sizes[items].sum() / sizes.sum())).astype(np.int64)
    sample = replace(objective.of_items(items), capacities=capacities)
    prices = np.zeros(stations)
    if sample.empty_cost:
        sample_subproblems = ItemSubproblems(sample, False, check_deadline)
        start = _box_for(sample, sample_subproblems, tolerance, check_deadline)
        if tolerance >= ONE_PRICE_TOLERANCE:
            return PriceBox(subproblems.solve_at(start.centre.prices), start.radius)
        for iteration in islice(boxstep_iterations(sample, sample_subproblems, start, check_deadline), 30):
            prices = iteration.best.prices
            saving = sample.empty_cost - iteration.best.bound
            if iteration.bound_gap <= max(SAMPLE_GAP * iteration.best.bound, tolerance * saving):
                break
    typical = prices.mean() or _pooled_cache_price(objective)
    return PriceBox(subproblems.solve_at(prices), SAMPLE_RADIUS * np.maximum(prices, 0.3 * typical))


def _pooled_cache_price(objective: Objective) -> float:
    """Estimate one price for all caches: what the last byte saves if they are filled greedily as one.

    An item's first copy serves every station. A further copy saves only its own station's trip to a peer.
    """
    items, stations = objective.demand.shape
    stride = 1 + items * stations // 200_000
    sizes = objective.sizes[::stride].astype(np.float64)
    density = objective.demand[::stride] / sizes[:, None]
    detours = np.where(np.eye(stations, dtype=bool), objective.origin[:, None], objective.costs).min(axis=1)
    first = np.einsum("ji,i->j", density, objective.origin - objective.costs.mean(axis=1))
    byte_savings = np.column_stack([first, density * detours]).ravel()
    order = np.argsort(-byte_savings)[: np.count_nonzero(byte_savings)]
    if not len(order):
        return objective.empty_cost / objective.sizes.sum(dtype=np.float64)
    filled = np.cumsum(sizes[order // (stations + 1)]) * stride
    last = np.searchsorted(filled, objective.capacities.sum(dtype=np.float64))
    return float(byte_savings[order[min(last, len(order) - 1)]])
