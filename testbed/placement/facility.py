"""One item under cache prices: an uncapacitated facility-location problem, solved exactly.

Its linear relaxation is a convex, piecewise-linear function of the parts stored. The simplex method here
walks that function's vertices with an exact line search. A vertex is p open caches and p "tight" stations,
each of which finds exactly one item's worth within some radius, so only a p x p system is ever solved.
A vertex stays feasible when prices change: each solve starts from the item's last one.

The dual is what each station would pay for the item (`worth`). Whatever the walk reaches,
sum(demand x worth), less what the stations offer any cache beyond its fee, is a true lower bound.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Floats, Ints
from testbed.placement.kernels import inner, kernel

TOLERANCE = 1e-12  # of the item's cost
ZERO = 1e-9  # for parts and directions, which are small fractions
Vertices = NDArray[np.int32]  # for each item: [p, ...], its open caches, its tight stations


class Graph(NamedTuple):
    costs: Floats
    origin: Floats
    order: Ints
    need: Floats  # 1 plus a tiny amount that differs by station, so that no vertex is degenerate


class Scratch(NamedTuple):
    matrix: Floats  # K x K
    ranked: Ints  # K x K: each station's open caches, cheapest first
    breaks: Floats  # 4 x K(K + 1): the step, rise in slope, station and radius of each breakpoint
    vectors: Floats  # 8 x K
    numbers: Ints  # 2 x K


def scratch(stations: int) -> Scratch:
    square = (stations, stations)
    return Scratch(
        np.empty(square),
        np.empty(square, np.int64),
        np.empty((4, stations * (stations + 1))),
        np.empty((8, stations)),
        np.empty((2, stations), np.int64),
    )


@inner
def _factor(matrix: Floats, rows: Ints, size: int) -> bool:
    """LU in place; `rows` lists the pivot rows. The matrix is mostly zeros, which are skipped."""
    for a in range(size):
        rows[a] = a
    for a in range(size):
        pivot = a
        for b in range(a + 1, size):
            if abs(matrix[rows[b], a]) > abs(matrix[rows[pivot], a]):
                pivot = b
        rows[a], rows[pivot] = rows[pivot], rows[a]
        if abs(matrix[rows[a], a]) < ZERO:
            return False
        for b in range(a + 1, size):
            if matrix[rows[b], a] != 0:
                matrix[rows[b], a] /= matrix[rows[a], a]
                for c in range(a + 1, size):
                    matrix[rows[b], c] -= matrix[rows[b], a] * matrix[rows[a], c]
    return True


@inner
def _solve(matrix: Floats, rows: Ints, size: int, right: Floats, opened: Vertices, result: Floats) -> None:
    """The amounts at the open caches that give each tight station its entry of `right`."""
    for k in range(len(result)):
        result[k] = 0.0
    for a in range(size):
        for c in range(a):
            right[rows[a]] -= matrix[rows[a], c] * right[rows[c]]
    for a in range(size - 1, -1, -1):
        for c in range(a + 1, size):
            right[rows[a]] -= matrix[rows[a], c] * right[rows[c]]
        right[rows[a]] /= matrix[rows[a], a]
        result[opened[a]] = right[rows[a]]


@inner
def _rank(costs: Floats, ranked: Ints, size: int, cache: int) -> None:
    for i in range(len(costs)):
        place = size
        while place and costs[i, ranked[i, place - 1]] > costs[i, cache]:
            ranked[i, place] = ranked[i, place - 1]
            place -= 1
        ranked[i, place] = cache


@inner
def _turning_point(breaks: Floats, count: int, descent: float) -> int:
    """The first breakpoint at which the rises add up to `descent` (a weighted quickselect), or -1."""
    first, last, found = 0, count, -1
    while first < last:
        pivot, middle = breaks[0, (first + last) // 2], first
        chosen, rise = (first + last) // 2, 0.0
        for row in range(4):
            breaks[row, chosen], breaks[row, last - 1] = breaks[row, last - 1], breaks[row, chosen]
        for entry in range(first, last):
            if breaks[0, entry] < pivot or entry == last - 1:
                rise += breaks[1, entry]
                for row in range(4):
                    breaks[row, entry], breaks[row, middle] = breaks[row, middle], breaks[row, entry]
                middle += 1
        if rise >= descent:
            last = found = middle - 1
        else:
            first, descent = middle, descent - rise
    return found


@inner
def _relax(
    graph: Graph, work: Scratch, demand: Floats, fees: Floats, vertex: Vertices, radii: Floats
) -> float:
    """The relaxation's lower bound. Leaves the parts in work.vectors[0], and the offers in [1]."""
    costs, origin, order, need = graph
    matrix, ranked, breaks, vectors, numbers = work
    parts, offers, worth, right = vectors[0], vectors[1], vectors[2], vectors[3]
    direction, outer, rows, tight_at = vectors[4], vectors[5], numbers[0], numbers[1]
    opened, tight, stations = vertex[1], vertex[2], len(origin)
    size, unranked, pivots = int(vertex[0, 0]), True, 0
    while True:
        for i in range(stations):
            tight_at[i], offers[i] = -1, 0.0
        for b in range(size):
            i, radius = tight[b], 0.0
            tight_at[i], right[b], outer[b] = b, need[i], origin[i]
            for a in range(size):
                cost = costs[i, opened[a]]
                matrix[b, a] = cost <= radii[b]
                if cost <= radii[b]:
                    radius = max(radius, cost)
                else:
                    outer[b] = min(outer[b], cost)
            radii[b] = radius
        if not _factor(matrix, rows, size):
            size, unranked = 0, True  # rounding has led astray: start again from empty caches
            continue
        if unranked and size <= 8:
            for a in range(size):
                _rank(costs, ranked, a, np.int64(opened[a]))
        elif unranked:
            for k in range(stations):
                parts[k] = 0.0
            for a in range(size):
                parts[opened[a]] = 1.0
            for i in range(stations):
                place = 0
                for k in order[i]:
                    ranked[i, place] = k
                    place += parts[k] > 0
        unranked = False
        _solve(matrix, rows, size, right, opened, parts)

        # Stations that are not tight pay the cost of their last source.
        lower = 0.0
        for i in range(stations):
            if demand[i] > 0:
                paid, found = origin[i], 0.0
                for place in range(size):
                    found += parts[ranked[i, place]]
                    if found >= need[i]:
                        paid = costs[i, ranked[i, place]]
                        break
                worth[i] = paid = paid if tight_at[i] < 0 else radii[tight_at[i]]
                weight = demand[i]
                lower += weight * paid
                if paid > 0:
                    for k in range(stations):
                        offers[k] += weight * max(paid - costs[i, k], 0.0)

        # Tight stations make up the rest of the open caches' fees: solve the transposed system.
        least = lower
        for a in range(size):
            right[rows[a]] = fees[opened[a]] - offers[opened[a]]
            least += fees[opened[a]] * parts[opened[a]]
            for c in range(a):
                right[rows[a]] -= matrix[rows[c], a] * right[rows[c]]
            right[rows[a]] /= matrix[rows[a], a]
        for a in range(size - 1, -1, -1):
            for c in range(a + 1, size):
                right[rows[a]] -= matrix[rows[c], a] * right[rows[c]]
        descent, released, entering = least * TOLERANCE, -1, -1
        for b in range(size):
            i = tight[b]
            most = demand[i] * (outer[b] - radii[b])
            if max(-right[b], right[b] - most) > descent:
                descent, released = max(-right[b], right[b] - most), b
            extra = min(max(right[b], 0.0), most)
            worth[i] += extra / demand[i]
            lower += extra
            for k in range(stations):
                offers[k] += min(extra, max(extra - demand[i] * (costs[i, k] - radii[b]), 0.0))
        for k in range(stations):
            lower -= max(offers[k] - fees[k], 0.0)
            if released < 0 and parts[k] == 0 and offers[k] - fees[k] > descent:
                descent, entering = offers[k] - fees[k], k
        pivots += 1
        if (released < 0 and entering < 0) or pivots > 50 * stations:
            break

        # The edge to follow: store more at one new cache, or let one station's supply move off exactly 1.
        for b in range(size):
            if released >= 0:
                right[b] = 0.0 if b != released else 1.0 if right[b] < 0 else -1.0
            else:
                cost = costs[tight[b], entering]
                inside = cost <= radii[b] or cost < min(worth[tight[b]], outer[b])
                right[b] = -1.0 if inside else 0.0
                radii[b] = max(radii[b], cost) if inside else radii[b]
        _solve(matrix, rows, size, right, opened, direction)
        longest, closing, width = np.inf, -1, size
        for a in range(size):
            if direction[opened[a]] < -ZERO and parts[opened[a]] / -direction[opened[a]] < longest:
                longest, closing = parts[opened[a]] / -direction[opened[a]], a
        if entering >= 0:
            direction[entering], width = 1.0, size + 1
            _rank(costs, ranked, size, entering)

        # The slope rises wherever a station's supply within some radius crosses 1.
        count, rises = 0, 0.0
        for i in range(stations):
            if demand[i] <= 0 or tight_at[i] not in (-1, released):
                continue
            found = change = 0.0
            for place in range(width):
                k = ranked[i, place]
                found, change = found + parts[k], change + direction[k]
                span = (costs[i, ranked[i, place + 1]] if place + 1 < width else origin[i]) - costs[i, k]
                if span <= 0 or (tight_at[i] >= 0 and costs[i, k] == radii[released]):
                    continue
                crosses = change > ZERO if found < need[i] else change < -ZERO
                if crosses and (need[i] - found) / change < longest:
                    breaks[0, count] = (need[i] - found) / change
                    breaks[1, count] = demand[i] * span * abs(change)
                    breaks[2, count], breaks[3, count] = i, costs[i, k]
                    rises += breaks[1, count]
                    count += 1
                elif found >= need[i]:
                    break  # supplied all along the edge, and so within every wider radius too
        turn = _turning_point(breaks, count, descent if closing >= 0 else min(descent, rises * (1 - 1e-13)))
        if turn < 0 and closing < 0:
            break
        unranked = turn < 0
        if entering >= 0 and turn >= 0:
            opened[size], tight[size], radii[size] = entering, breaks[2, turn], breaks[3, turn]
            size += 1
        elif entering >= 0:
            opened[closing] = entering
        elif turn >= 0:
            tight[released], radii[released] = breaks[2, turn], breaks[3, turn]
        else:
            size -= 1
            opened[closing], tight[released], radii[released] = opened[size], tight[size], radii[size]

    vertex[0, 0] = size
    for b in range(size):
        right[b] = 1.0
    _solve(matrix, rows, size, right, opened, parts)
    for k in range(stations):
        parts[k] = 0.0 if parts[k] < ZERO else 1.0 if parts[k] > 1 - ZERO else parts[k]
    return lower


@inner
def _rounded_cost(graph: Graph, demand: Floats, fees: Floats, parts: Floats) -> float:
    total = 0.0
    for i in range(len(demand)):
        paid = graph.origin[i]
        for k in graph.order[i]:
            if parts[k] >= 0.5:
                paid = graph.costs[i, k]
                break
        total += demand[i] * paid + (fees[i] if parts[i] >= 0.5 else 0.0)
    return total


@inner
def _most_fractional(parts: Floats) -> int:
    found, distance = -1, 0.5
    for k in range(len(parts)):
        if abs(parts[k] - 0.5) < distance:
            found, distance = k, abs(parts[k] - 0.5)
    return found


@kernel
def solve_items(
    graph: Graph,
    work: Scratch,
    demand: Floats,
    fees: Floats,
    vertices: Vertices,
    radii: Floats,
    nodes: int,
    parts: Floats,
    lower: Floats,
    spare: Floats,
) -> None:
    """Each item's best `parts` under `fees` (infinite: not allowed), and a `lower` bound on cost plus fees.

    With `nodes` above 0 the parts are whole, found by a branch and bound of about that many nodes.
    Storing the item at cache k adds at least `spare[j, k]` to the lower bound.
    """
    stations = len(graph.origin)
    found, offers, charged, asked = work.vectors[0], work.vectors[1], work.vectors[6], work.vectors[7]
    vertex, radius, path = np.empty((3, stations), np.int32), np.empty(stations), np.empty(stations, np.int64)
    for j in range(len(lower)):
        closed = 1e-300  # a fee that no cache can earn
        for i in range(stations):
            closed += 2 * demand[j, i] * graph.origin[i]
        for k in range(stations):
            charged[k] = asked[k] = min(fees[j, k], closed)
        bound = lower[j] = _relax(graph, work, demand[j], charged, vertices[j], radii[j])
        for k in range(stations):
            parts[j, k], spare[j, k] = found[k], max(fees[j, k] - offers[k], 0.0)
        if not nodes or _most_fractional(found) < 0:
            continue
        for k in range(stations):
            radius[k] = radii[j, k]
            for row in range(3):
                vertex[row, k] = vertices[j, row, k]
        # Depth first. A cache is forced open by paying its fee up front, and then shut (~k on the path).
        root, best, proven, depth, visited = bound, np.inf, np.inf, 0, 0
        while True:
            visited += 1
            total = _rounded_cost(graph, demand[j], asked, found)
            if total < best:
                best = total
                for k in range(stations):
                    parts[j, k] = found[k] >= 0.5
            cache = _most_fractional(found)
            if cache >= 0 and 0 < charged[cache] < closed and bound < best * (1 - ZERO) and visited < nodes:
                path[depth], charged[cache] = cache, 0.0
                depth += 1
            else:
                proven = min(proven, bound)
                while depth and path[depth - 1] < 0:
                    depth -= 1
                    charged[~path[depth]] = asked[~path[depth]]
                if not depth:
                    break
                charged[path[depth - 1]] = closed
                path[depth - 1] = ~path[depth - 1]
            bound = _relax(graph, work, demand[j], charged, vertex, radius)
            for step in range(depth):
                bound += asked[path[step]] if path[step] >= 0 else 0.0
        lower[j] = max(root, proven)
        for k in range(stations):
            spare[j, k] = max(spare[j, k] - (lower[j] - root), 0.0)
