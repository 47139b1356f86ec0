"""Routes for a given placement: from the cheapest sources at given tolls, or moved to keep the limits."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Indices, Ints
from testbed.placement.kernels import inner, kernel
from testbed.placement.routed.model import OVERLOAD, RoutedModel

SLIVER = 1e-12  # of an item: less than this is rounding
# What a move may lose at the tolls, for each byte that it moves, in typical tolls. Cheap moves come first.
REGRETS = (1e-3, 0.01, 0.04, 0.15, 0.5, 2, np.inf)
PASSES = 6  # at most, for each of those


def cheapest_flows(
    model: RoutedModel,
    parts: Floats,
    tolls: Floats,
    choice: Ints | None = None,
    wanted: sparse.csr_matrix | None = None,
) -> sparse.csr_matrix:
    """Each station takes what `wanted` says, as far as it is stored, and the rest from its cheapest sources.

    `tolls` may have several rows, of which `choice` names one for each item.
    """
    items, stations = parts.shape
    shape = (items, stations * (stations + 1))
    given = sparse.csr_matrix(shape) if wanted is None else wanted
    given.sort_indices()
    costs = np.array([model.tolled(row) for row in np.atleast_2d(tolls)])
    choice = np.zeros(items, np.int64) if choice is None else choice
    most = stations * (items + np.count_nonzero((parts > 0) & (parts < 1))) + given.nnz
    starts, pairs, taken = np.zeros(items + 1, np.int64), np.empty(most, np.int32), np.empty(most)
    ranks = np.argsort(model.source_order, axis=1)
    first = (given.indptr.astype(np.int64), given.indices.astype(np.int32), given.data)
    _take(model.per_request, costs, choice, ranks, model.sizes, parts, *first, starts, pairs, taken)
    flows = sparse.csr_matrix((taken[: starts[-1]], pairs[: starts[-1]], starts), shape=shape)
    if wanted is not None:
        flows.sum_duplicates()
    return flows


def rerouted(model: RoutedModel, parts: Floats, flows: sparse.csr_matrix, tolls: Floats) -> Floats:
    """Move entries of `flows` to other sources, in place: off overloaded arcs, or else to cheaper sources.

    An entry moves whole, so routes stay in whole items or chunks. Returns each arc's load.
    """
    loads = model.loads(model.requests(flows))
    costs: tuple[Floats, Floats, Floats] = (
        model.per_request.ravel(),
        model.per_byte.ravel(),
        model.tolled(tolls).ravel(),
    )
    limits, crossings = model.limits * (1 + OVERLOAD / 2), model.crossings
    entries = (flows.indptr, flows.indices, flows.data)
    for regret in REGRETS if len(loads) else REGRETS[-1:]:
        for _ in range(PASSES):
            most = regret * model.typical_toll
            moves = _move(
                *costs,
                crossings.indptr,
                crossings.indices,
                limits,
                loads,
                model.rates,
                model.sizes,
                parts,
                *entries,
                most,
            )
            if not moves or (loads <= limits).all():
                break
    flows.has_sorted_indices = False
    return loads


@inner
def _sources(parts: Floats, sources: Ints, held: Floats) -> int:
    """List the caches that hold a part of an item, and then the origin. Returns their number."""
    count = 0
    for k in range(len(parts) + 1):
        held[k] = parts[k] if k < len(parts) else 1.0
        if held[k] > 0:
            sources[count] = k
            count += 1
    return count


@kernel
def _take(
    per_request: Floats,
    per_byte: Floats,
    choice: Ints,
    ranks: Ints,
    sizes: Ints,
    parts: Floats,
    wanted_starts: Ints,
    wanted_pairs: Indices,
    wanted_parts: Floats,
    starts: Ints,
    pairs: Indices,
    taken: Floats,
) -> None:
    width, end = parts.shape[1] + 1, 0
    sources, held, left = np.empty(width, np.int64), np.empty(width), np.empty(width)
    for j in range(len(parts)):
        count, wish, table = _sources(parts[j], sources, held), wanted_starts[j], choice[j]
        for i in range(width - 1):
            missing = 1.0
            for place in range(count):
                left[sources[place]] = held[sources[place]]
            while wish < wanted_starts[j + 1] and wanted_pairs[wish] < (i + 1) * width:
                k = wanted_pairs[wish] - i * width
                part = min(wanted_parts[wish], missing, held[k])
                if part > SLIVER:
                    pairs[end], taken[end], left[k] = wanted_pairs[wish], part, left[k] - part
                    end, missing = end + 1, missing - part
                wish += 1
            while missing > 100 * SLIVER:
                best, least = width - 1, np.inf
                for place in range(count):
                    k = sources[place]
                    cost = per_request[i, k] + sizes[j] * per_byte[table, i, k]
                    if left[k] > SLIVER and (
                        cost < least or (cost == least and ranks[i, k] < ranks[i, best])
                    ):
                        best, least = k, cost
                pairs[end], taken[end] = i * width + best, min(missing, left[best])
                end, missing, left[best] = end + 1, missing - taken[end], 0.0
        starts[j + 1] = end


@inner
def _shift(starts: Indices, arcs: Indices, limits: Floats, loads: Floats, pair: int, load: float) -> float:
    """Add `load` along a pair's path. Returns the rise in the sum of the squared overloads."""
    rise = 0.0
    for step in range(starts[pair], starts[pair + 1]):
        arc = arcs[step]
        rise -= max(loads[arc] - limits[arc], 0.0) ** 2
        loads[arc] += load
        rise += max(loads[arc] - limits[arc], 0.0) ** 2
    return rise


@kernel
def _move(
    per_request: Floats,
    per_byte: Floats,
    tolled: Floats,
    path_starts: Indices,
    arcs: Indices,
    limits: Floats,
    loads: Floats,
    rates: Floats,
    sizes: Ints,
    parts: Floats,
    starts: Indices,
    pairs: Indices,
    taken: Floats,
    most_regret: float,
) -> int:
    """One pass over the entries. Overloads are squared, so that one can spread through full arcs."""
    width, moves = parts.shape[1] + 1, 0
    sources, held = np.empty(width, np.int64), np.empty(width)
    for j in range(len(parts)):
        count = _sources(parts[j], sources, held)
        for entry in range(starts[j], starts[j + 1] if count > 1 else 0):
            old = pairs[entry]
            station, overload = old // width, 0.0
            load = rates[j, station] * sizes[j] * taken[entry]
            for step in range(path_starts[old], path_starts[old + 1]):
                overload = max(overload, loads[arcs[step]] - limits[arcs[step]])
            best, least = old, np.inf
            for place in range(count if load > 0 else 0):
                new = station * width + sources[place]
                change = (per_request[new] - per_request[old]) / sizes[j]
                saves = change + (per_byte[new] - per_byte[old]) < 0
                if new == old or not (saves or overload > 0):
                    continue
                regret = (change + tolled[new] - tolled[old]) * (1.0 if saves else max(1, load / overload))
                if regret > most_regret or regret >= least:
                    continue
                left = held[sources[place]] - taken[entry]
                for other in range(starts[j], starts[j + 1] if taken[entry] < 1 else 0):
                    left -= taken[other] if pairs[other] == new else 0.0
                if left < -1e-9:
                    continue
                rise = _shift(path_starts, arcs, limits, loads, old, -load)
                rise += _shift(path_starts, arcs, limits, loads, new, load)
                _shift(path_starts, arcs, limits, loads, new, -load)
                _shift(path_starts, arcs, limits, loads, old, load)
                if rise < -1e-6 * overload * min(load, overload) or (saves and rise <= 0):
                    best, least = new, regret
            if best != old:
                _shift(path_starts, arcs, limits, loads, old, -load)
                _shift(path_starts, arcs, limits, loads, best, load)
                pairs[entry], moves = best, moves + 1
    return moves
