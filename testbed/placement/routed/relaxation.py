"""Column generation with a price on each cache and a toll on each arc that needs one.

Most arcs never reach their limits. So an arc gets a row in the master only once it is seen to be nearly full,
which keeps the master small. Leaving a row out only lowers the bound.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.column_generation import Iteration, PriceBox, boxstep
from testbed.placement.decomposition.initial_prices import initial_box
from testbed.placement.decomposition.item_subproblems import ItemSubproblems
from testbed.placement.routed.columns import RoutedColumns
from testbed.placement.routed.flows import cheapest_flows
from testbed.placement.routed.search import RoutedSearch
from testbed.placement.search import Search

NEARLY_FULL = 0.7  # of its limit: when one arc needs a row, those above this get theirs too
PRICE_RADIUS, TOLL_RADIUS = 0.1, 0.25  # of the first box, as shares of a price and of the typical toll


def relax(search: RoutedSearch, whole: bool) -> Iterator[tuple[RoutedColumns, Iteration]]:
    """Yield after each solve of the master, and record each bound. The caller decides when to stop."""
    model = search.model
    tolls = np.full(len(model.arcs), model.typical_toll if model.minimises_peak else 0.0)
    prices, parts = _first_prices(search, tolls)
    loads = model.loads(model.requests(cheapest_flows(model, parts, tolls)))
    priced = np.flatnonzero(loads > (-1 if model.minimises_peak else NEARLY_FULL * model.limits))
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


def _first_prices(search: RoutedSearch, tolls: Floats) -> tuple[Floats, Floats]:
    """Rough cache prices, and the parts that they lead to, as the plain solvers find them."""
    plain = Search(search.problem, search.scheme, search.settings, search.progress)
    plain.objective, plain.deadline = search.model.without_routes(tolls), search.deadline
    start = initial_box(plain, ItemSubproblems(plain.objective, False, search.check_deadline)).centre
    return start.prices, start.parts


def _arcs_to_price(search: RoutedSearch, columns: RoutedColumns, iteration: Iteration) -> Ints:
    model = search.model
    unpriced = np.delete(np.arange(len(model.arcs)), columns.priced)
    if not len(unpriced):
        return unpriced
    flows = columns.mixed(iteration, iteration.weights).flows
    shares = (model.loads(model.requests(flows)) / model.limits)[unpriced]
    return unpriced[(shares > NEARLY_FULL) & (shares.max() > 0.98)]
