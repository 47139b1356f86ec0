"""The plain model, with a variable for every station, item and source. MIPs and exports use it."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.exact import highs
from testbed.placement.routed.flows import cheapest_flows
from testbed.placement.routed.model import RoutedModel, Solution
from testbed.placement.routed.search import NoneFits, RoutedSearch


class CompactModel(NamedTuple):
    """The columns are W (item by item), then X, and last the peak as a multiple of the limit.

    The rows are the caches, the arcs, one for each station's demand for an item, and X <= W.
    """

    costs: Floats
    matrix: sparse.csr_matrix
    rows: highs.Range
    columns: highs.Range
    items: Ints  # of each X
    pairs: Ints  # of each X


def variables(model: RoutedModel) -> int:
    return int(np.count_nonzero(model.rates)) * (model.stations + 1) + model.rates.size


def compact_model(model: RoutedModel, rooms: Ints, other_loads: Floats) -> CompactModel:
    """The model's items get `rooms` in the caches, and share the arcs with `other_loads`."""
    stations, copies, arcs = model.stations, model.rates.size, len(model.arcs)
    asked = np.repeat(np.flatnonzero(model.rates), stations + 1)
    count, demands = len(asked), len(asked) // (stations + 1)
    items, sources = asked // stations, np.tile(np.arange(stations + 1), demands)
    pairs = asked % stations * (stations + 1) + sources
    rates, volumes = model.rates.ravel()[asked], model.volumes.ravel()[asked]
    costs = rates * model.per_request.ravel()[pairs] + volumes * model.per_byte.ravel()[pairs]
    # Solvers cope badly with coefficients of many digits; a power of two changes nothing else.
    unit = 2.0 ** max(0, int(model.sizes.max()).bit_length() - 12)
    cached = np.flatnonzero(sources < stations)
    one_each = sparse.identity(count, format="csr")[cached]
    holder = sparse.identity(copies, format="csr")[items[cached] * stations + sources[cached]]
    matrix = sparse.bmat(
        [
            [
                sparse.kron(model.sizes[None] / unit, sparse.identity(stations)),
                None,
                sparse.csr_matrix((stations, 1)),
            ],
            [
                None,
                sparse.diags(1e3 / model.limits, shape=(arcs, arcs))
                @ model.crossings[pairs].T
                @ sparse.diags(volumes),
                sparse.csr_matrix(np.full((arcs, 1), -1e3)),
            ],
            [None, sparse.kron(sparse.identity(demands), np.ones((1, stations + 1))), None],
            [-holder, one_each, None],
        ],
        format="csr",
    )
    matrix.eliminate_zeros()
    most = np.concatenate(
        [rooms / unit, -1e3 * other_loads / model.limits, np.ones(demands), np.zeros(len(cached))]
    )
    least = np.full(len(most), -np.inf)
    least[stations + arcs :][:demands] = 1
    peak = (0, np.inf) if model.minimises_peak else (1, 1)
    columns = np.append(np.zeros(copies + count), peak[0]), np.append(np.ones(copies + count), peak[1])
    all_costs = np.concatenate([np.zeros(copies), costs, [float(model.minimises_peak)]])
    return CompactModel(all_costs, matrix, (least, most), columns, items, pairs)


def search_core(search: RoutedSearch, core: Ints, nodes: int | None) -> None:
    """Place the `core` items afresh by a MIP, with the others as in the best solution so far.

    Only a core of all the items can raise the bound, or prove that nothing fits.
    """
    model, best = search.model, search.solution
    outside = np.ones(len(model.sizes))
    outside[core] = 0
    kept = Solution(best.parts * outside[:, None], sparse.diags(outside) @ best.flows)
    requests, rooms = model.requests(kept.flows), model.capacities - model.sizes @ kept.parts.astype(np.int64)
    compact = compact_model(model.of_items(core), rooms, model.loads(requests))
    scale = 1e4 / (search.bound or compact.costs.max() or 1)
    solver = highs.load(
        scale * compact.costs, compact.matrix, compact.rows, compact.columns, len(compact.costs) - 1
    )
    is_complete = not outside.any()
    options: dict[str, Any] = {
        "mip_rel_gap": 0.0,
        "mip_abs_gap": scale * search.allowed_gap * (0.9 if is_complete else 0.1),
        "mip_feasibility_tolerance": 1e-9,
        "mip_max_nodes": nodes or 2**31 - 1,
        "time_limit": max(search.seconds_left, 0.0),
    }
    for name, value in options.items():
        solver.setOptionValue(name, value)
    if search.has_solution:
        taken = np.asarray(best.flows[core[compact.items], compact.pairs]).ravel()
        start = solver.getSolution()
        peak = search.best.cost if model.minimises_peak else 1
        start.col_value = [*best.parts[core].ravel().tolist(), *taken.tolist(), peak]
        solver.setSolution(start)
    if not highs.run(solver, seconds=search.seconds_left):
        return
    if solver.getSolution().value_valid:
        values, copies = np.rint(solver.getSolution().col_value), len(core) * model.stations
        kept.parts[core] = abs(values[:copies].reshape(len(core), -1))
        chosen = (values[copies:-1], (core[compact.items], compact.pairs))
        wanted = kept.flows + sparse.csr_matrix(chosen, shape=best.flows.shape)
        if (model.sizes @ kept.parts.astype(np.int64) <= model.capacities).all():
            flows = cheapest_flows(model, kept.parts, search.tolls, wanted=wanted)
            search.offer_solution(Solution(kept.parts, flows))
    if not is_complete:
        return
    if solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        if not search.has_solution:
            raise NoneFits
    elif math.isfinite(bound := solver.getInfo().mip_dual_bound / scale):
        search.raise_bound(min(bound, search.best.cost))
