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
Vertices = NDArray[np.int64]  # for each item: [p, ...], its open caches, its tight stations


class Graph(NamedTuple):
    costs: Floats
    origin: Floats
    order: Ints
    need: Floats  # 1 plus a tiny amount that differs by station, so that no vertex is degenerate


class Scratch(NamedTuple):
    """A vertex being worked on. Vectors run over caches, stations or tight stations, and have length K."""

    matrix: Floats  # K x K: which open caches (columns) lie within each tight station's radius
    pivot_rows: Ints
    right: Floats  # the right-hand side of the system being solved
    ranked: Ints  # K x K: each station's open caches, cheapest first
    tight_at: Ints  # each station's place among the tight ones, or -1
    outer: Floats  # the cost of each tight station's next source beyond its radius
    parts: Floats
    direction: Floats
    worth: Floats
    offers: Floats  # what the stations would together pay for a copy at each cache
    breaks: Floats  # 4 x K(K + 1): the step, rise in slope, station and radius of each breakpoint


def scratch(stations: int) -> Scratch:
    square = (stations, stations)
    return Scratch(
        matrix=np.empty(square),
        ranked=np.empty(square, np.int64),
        pivot_rows=np.empty(stations, np.int64),
        tight_at=np.empty(stations, np.int64),
        breaks=np.empty((4, stations * (stations + 1))),
        **{name: np.empty(stations) for name in ("right", "outer", "parts", "direction", "worth", "offers")},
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
def _rank_all(graph: Graph, work: Scratch, opened: Vertices, size: int) -> None:
    ranked, is_open = work.ranked, work.parts
    if size <= 8:
        for a in range(size):
            _rank(graph.costs, ranked, a, opened[a])
        return
    for k in range(len(is_open)):
        is_open[k] = 0.0
    for a in range(size):
        is_open[opened[a]] = 1.0
    for i in range(len(is_open)):
        place = 0
        for k in graph.order[i]:
            ranked[i, place] = k
            place += is_open[k] > 0


@inner
def _write_system(graph: Graph, work: Scratch, vertex: Vertices, radii: Floats, size: int) -> None:
    """Each tight station's row, with its radius drawn in to its furthest source."""
    for i in range(len(radii)):
        work.tight_at[i] = -1
    for b in range(size):
        i, radius, outer = vertex[2, b], 0.0, graph.origin[vertex[2, b]]
        for a in range(size):
            cost = graph.costs[i, vertex[1, a]]
            work.matrix[b, a] = cost <= radii[b]
            if cost <= radii[b]:
                radius = max(radius, cost)
            else:
                outer = min(outer, cost)
        work.tight_at[i], work.right[b], work.outer[b], radii[b] = b, graph.need[i], outer, radius


@inner
def _pay_last_sources(graph: Graph, work: Scratch, demand: Floats, radii: Floats, size: int) -> float:
    """Every station pays the cost of the last source that it needs. Returns the total."""
    costs, ranked, offers, total = graph.costs, work.ranked, work.offers, 0.0
    for k in range(len(offers)):
        offers[k] = 0.0
    for i in range(len(offers)):
        weight, paid, found = demand[i], graph.origin[i], 0.0
        if weight <= 0:
            continue
        for place in range(size):
            found += work.parts[ranked[i, place]]
            if found >= graph.need[i]:
                paid = costs[i, ranked[i, place]]
                break
        work.worth[i] = paid = paid if work.tight_at[i] < 0 else radii[work.tight_at[i]]
        total += weight * paid
        if paid > 0:
            for k in range(len(offers)):
                offers[k] += weight * max(paid - costs[i, k], 0.0)
    return total


@inner
def _price(
    graph: Graph, work: Scratch, demand: Floats, fees: Floats, vertex: Vertices, radii: Floats, size: int
) -> tuple[float, float, int, int]:
    """The lower bound, and the steepest way down: its slope, and a station to release or a cache to open."""
    matrix, rows, right, offers = work.matrix, work.pivot_rows, work.right, work.offers
    lower = scale = _pay_last_sources(graph, work, demand, radii, size)
    # Tight stations make up the rest of the open caches' fees: solve the transposed system.
    for a in range(size):
        k = vertex[1, a]
        right[rows[a]] = fees[k] - offers[k]
        scale += fees[k] * work.parts[k]
        for c in range(a):
            right[rows[a]] -= matrix[rows[c], a] * right[rows[c]]
        right[rows[a]] /= matrix[rows[a], a]
    for a in range(size - 1, -1, -1):
        for c in range(a + 1, size):
            right[rows[a]] -= matrix[rows[c], a] * right[rows[c]]
    descent, released, entering = scale * TOLERANCE, -1, -1
    for b in range(size):
        i = vertex[2, b]
        weight, radius = demand[i], radii[b]
        most = weight * (work.outer[b] - radius)
        if max(-right[b], right[b] - most) > descent:
            descent, released = max(-right[b], right[b] - most), b
        extra = min(max(right[b], 0.0), most)
        work.worth[i] += extra / weight
        lower += extra
        for k in range(len(offers)):
            offers[k] += min(extra, max(extra - weight * (graph.costs[i, k] - radius), 0.0))
    for k in range(len(offers)):
        lower -= max(offers[k] - fees[k], 0.0)
        if released < 0 and work.parts[k] == 0 and offers[k] - fees[k] > descent:
            descent, entering = offers[k] - fees[k], k
    return lower, descent, released, entering


@inner
def _edge(
    graph: Graph, work: Scratch, vertex: Vertices, radii: Floats, size: int, released: int, entering: int
) -> tuple[float, int]:
    """The direction that keeps the other stations tight. Returns the step that empties a cache, and which."""
    right, direction, opened = work.right, work.direction, vertex[1]
    for b in range(size):
        if released >= 0:
            right[b] = 0.0 if b != released else 1.0 if right[b] < 0 else -1.0
        else:
            cost = graph.costs[vertex[2, b], entering]
            inside = cost <= radii[b] or cost < min(work.worth[vertex[2, b]], work.outer[b])
            right[b] = -1.0 if inside else 0.0
            radii[b] = max(radii[b], cost) if inside else radii[b]
    _solve(work.matrix, work.pivot_rows, size, right, opened, direction)
    longest, closing = np.inf, -1
    for a in range(size):
        if direction[opened[a]] < -ZERO and work.parts[opened[a]] / -direction[opened[a]] < longest:
            longest, closing = work.parts[opened[a]] / -direction[opened[a]], a
    if entering >= 0:
        direction[entering] = 1.0
        _rank(graph.costs, work.ranked, size, entering)
    return longest, closing


@inner
def _breakpoints(
    graph: Graph, work: Scratch, demand: Floats, radii: Floats, width: int, released: int, longest: float
) -> tuple[int, float]:
    """The slope rises wherever a station's supply within some radius crosses 1. Returns how often and far."""
    costs, ranked, breaks, count, rises = graph.costs, work.ranked, work.breaks, 0, 0.0
    for i in range(len(demand)):
        tight = work.tight_at[i] >= 0
        if demand[i] <= 0 or (tight and work.tight_at[i] != released):
            continue
        missing, change = graph.need[i], 0.0
        for place in range(width):
            k = ranked[i, place]
            missing, change = missing - work.parts[k], change + work.direction[k]
            span = (costs[i, ranked[i, place + 1]] if place + 1 < width else graph.origin[i]) - costs[i, k]
            if span <= 0 or (tight and costs[i, k] == radii[released]):
                continue
            crosses = change > ZERO if missing > 0 else change < -ZERO
            if crosses and missing / change < longest:
                breaks[0, count], breaks[1, count] = missing / change, demand[i] * span * abs(change)
                breaks[2, count], breaks[3, count] = i, costs[i, k]
                rises += breaks[1, count]
                count += 1
            elif missing <= 0:
                break  # supplied all along the edge, and so within every wider radius too
    return count, rises


@inner
def _relax(
    graph: Graph, work: Scratch, demand: Floats, fees: Floats, vertex: Vertices, radii: Floats
) -> float:
    """Walk `vertex` to the optimum. Returns the lower bound, and leaves the parts and offers in `work`."""
    opened, tight, breaks = vertex[1], vertex[2], work.breaks
    size, unranked, pivots = vertex[0, 0], True, 0
    while True:
        _write_system(graph, work, vertex, radii, size)
        if not _factor(work.matrix, work.pivot_rows, size):
            size, unranked = 0, True  # rounding has led astray: start again from empty caches
            continue
        if unranked:
            _rank_all(graph, work, opened, size)
        _solve(work.matrix, work.pivot_rows, size, work.right, opened, work.parts)
        lower, descent, released, entering = _price(graph, work, demand, fees, vertex, radii, size)
        pivots += 1
        if (released < 0 and entering < 0) or pivots > 50 * len(fees):
            break
        longest, closing = _edge(graph, work, vertex, radii, size, released, entering)
        count, rises = _breakpoints(graph, work, demand, radii, size + (entering >= 0), released, longest)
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

    vertex[0, 0], parts = size, work.parts
    for b in range(size):
        work.right[b] = 1.0  # the true need
    _solve(work.matrix, work.pivot_rows, size, work.right, opened, parts)
    for k in range(len(parts)):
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
    found, offers, charged, asked = work.parts, work.offers, np.empty(stations), np.empty(stations)
    vertex, radius, path = np.empty((3, stations), np.int64), np.empty(stations), np.empty(stations, np.int64)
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
