"""Column generation with a price on each cache and a toll on each arc that needs one.

Most arcs never reach their limits. So an arc gets a row in the master only once it is seen to be nearly full,
which keeps the master small. Leaving a row out only lowers the bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.model.progress import Progress
from testbed.placement.decomposition.column_generation import Iteration, PriceBox, boxstep
from testbed.placement.decomposition.initial_prices import (
    LEAST_TO_SAMPLE,
    SAMPLE_GAP,
    SAMPLE_STRIDE,
    initial_box,
)
from testbed.placement.decomposition.item_subproblems import ItemSubproblems
from testbed.placement.routed.columns import RoutedColumns
from testbed.placement.routed.flows import cheapest_flows
from testbed.placement.routed.search import NoneFits, RoutedSearch

NEARLY_FULL = 0.7  # of its limit: when one arc needs a row, those above this get theirs too
SAMPLE_ITERATIONS = 20
PRICE_RADIUS, TOLL_RADIUS = 0.1, 0.25  # of the first box, as shares of a price and of the typical toll


class Start(NamedTuple):
    prices: Floats
    tolls: Floats
    priced: Ints  # the arcs that have a row


def relax(search: RoutedSearch, whole: bool) -> Iterator[tuple[RoutedColumns, Iteration]]:
    """Yield after each solve of the master, and record each bound. The caller decides when to stop."""
    model = search.model
    prices, tolls, priced = _sample_start(search) or _plain_start(search)
    while True:
        columns = RoutedColumns(search, priced, whole)
        typical = prices.mean() or model.typical_toll
        radius = np.concatenate(
            [
                PRICE_RADIUS * np.maximum(prices, 0.3 * typical),
                TOLL_RADIUS * np.maximum(tolls[priced], model.typical_toll),
            ]
        )
        start = PriceBox(columns.solve_at(np.concatenate([prices, tolls[priced]])), radius, 1e-3 * radius)

        def raise_bound(bound: float, prices: Floats, columns: RoutedColumns = columns) -> None:
            search.raise_bound(bound, np.concatenate([prices[: model.stations], columns.tolls(prices)]))

        steps = boxstep(
            columns.sizes, columns, columns.update_pool, start, search.check_deadline, raise_bound
        )
        for iteration in steps:
            if len(further := _arcs_to_price(search, columns, iteration)):
                break
            yield columns, iteration
        else:
            return
        priced = np.union1d(priced, further)
        prices, tolls = iteration.best.prices[: model.stations], columns.tolls(iteration.best.prices)


def _plain_start(search: RoutedSearch) -> Start:
    """Rough cache prices, as the plain solvers find them."""
    model = search.model
    tolls = np.full(len(model.arcs), model.typical_toll if model.minimises_peak else 0.0)
    plain = search.without_routes(tolls)
    start = initial_box(plain, ItemSubproblems(plain.objective, False, search.check_deadline)).centre
    shares = model.loads(model.requests(cheapest_flows(model, start.parts, tolls))) / model.limits
    return Start(start.prices, tolls, np.flatnonzero((shares > NEARLY_FULL) | model.minimises_peak))


def _sample_start(search: RoutedSearch) -> Start | None:
    """The prices and tolls of a sample of a large catalogue, in proportionally smaller caches and arcs."""
    model = search.model
    if len(model.sizes) < LEAST_TO_SAMPLE or not len(model.arcs):
        return None
    items = np.argsort(model.rates.sum(axis=1), kind="stable")[SAMPLE_STRIDE // 2 :: SAMPLE_STRIDE]
    share = model.sizes[items].sum() / model.sizes.sum()
    capacities = np.ceil(model.capacities * share).astype(np.int64)
    smaller = replace(model.of_items(items), capacities=capacities, limits=model.limits * share)
    sample = RoutedSearch(smaller, search.problem, search.scheme, search.settings, Progress())
    sample.deadline, start = search.deadline, None
    with suppress(NoneFits):  # That proves nothing of the whole catalogue, but the tolls point the way.
        for columns, iteration in islice(relax(sample, whole=False), SAMPLE_ITERATIONS):
            scale = share if model.minimises_peak else 1  # A peak does not grow with the catalogue.
            prices = iteration.best.prices * scale
            start = Start(prices[: model.stations], columns.tolls(prices), columns.priced)
            if iteration.bound_gap <= SAMPLE_GAP * iteration.best.bound and _is_nearly_feasible(iteration):
                break
    return start


def _is_nearly_feasible(iteration: Iteration) -> bool:
    """Whether the master has stopped paying for overloads. Until then, the tolls may be far too low."""
    master = iteration.master
    return bool(
        np.maximum(master.usage.T @ iteration.weights - master.room, 0).sum() <= 1e-4 * iteration.best.bound
    )


def _arcs_to_price(search: RoutedSearch, columns: RoutedColumns, iteration: Iteration) -> Ints:
    model = search.model
    unpriced = np.delete(np.arange(len(model.arcs)), columns.priced)
    if not len(unpriced):
        return unpriced
    flows = columns.mixed(iteration, iteration.weights).flows
    shares = (model.loads(model.requests(flows)) / model.limits)[unpriced]
    return unpriced[(shares > NEARLY_FULL) & (shares.max() > 0.98)]
