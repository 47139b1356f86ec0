"""The item subproblems under tolls, and the columns that they give the master.

A toll only changes what a station pays at a source, so each item is still a facility-location problem. A
column is an item's parts together with its flows. The master sees its use of each cache and each priced arc.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition import facility_location as facility
from testbed.placement.decomposition.column_generation import Iteration
from testbed.placement.decomposition.column_pool import ColumnPool, rebased
from testbed.placement.decomposition.item_subproblems import MOST_NODES, ItemSubproblems, LagrangianSolution
from testbed.placement.decomposition.neighbour_columns import neighbour_moves
from testbed.placement.routed.flows import cheapest_flows
from testbed.placement.routed.model import Solution
from testbed.placement.routed.search import RoutedSearch

REROUTINGS = 2  # of each item's best copies, in one iteration
PERTURBATIONS = 12  # sets of tolls in one batch, so that items break ties between sources differently


class Batch(NamedTuple):
    """Columns for some items. Their flows are not kept, since they follow from the rest."""

    items: Ints
    parts: sparse.csr_matrix
    tolls: Floats
    choice: Ints


class RoutedColumns:
    """The rows are the caches, and then the `priced` arcs. The other arcs have no toll.

    For the least peak there is one more item, the headroom. Its columns lift every limit from 0 to `ceiling`
    times its value, at a cost of `ceiling`, so the master pays the peak that it needs.
    """

    def __init__(self, search: RoutedSearch, priced: Ints, whole: bool) -> None:
        self._search, self._whole, self.priced = search, whole, priced
        self._model = model = search.model
        self._crossings = model.crossings[:, priced]
        self._batches: dict[int, Batch] = {}
        rooms = ItemSubproblems(search.objective, whole, search.check_deadline).capacities
        self.limits = np.concatenate([rooms, model.limits[priced]])
        self.capacities, self.sizes = self.limits.copy(), model.sizes
        if model.minimises_peak:
            self.capacities[model.stations :] = 0
            self.sizes, self._ceiling = np.append(model.sizes, model.sizes.sum()), 2 * search.best.cost
            self._headroom = self._ceiling * (self.capacities - self.limits) / self.sizes[-1]

    def tolls(self, prices: Floats) -> Floats:
        """The tolls of all arcs, from the prices of the rows."""
        tolls = np.zeros((*prices.shape[:-1], len(self._model.arcs)))
        tolls[..., self.priced] = prices[..., self._model.stations :]
        return tolls

    def solve_at(self, prices: Floats) -> LagrangianSolution:
        model, stations = self._model, self._model.stations
        parts, lower = np.empty(model.rates.shape), np.empty(len(model.sizes))
        per_byte = model.tolled(self.tolls(prices))
        need = np.ones(stations) + 1e-6 * np.random.default_rng(0).random(stations)

        def work(rows: slice) -> None:
            self._search.check_deadline()
            sizes, order = model.sizes[rows], np.tile(np.arange(stations), (stations, 1))
            fits = model.capacities >= (sizes[:, None] if self._whole else 1)
            opening_costs = np.where(fits, sizes[:, None] * prices[:stations], np.inf)
            graph = facility.Graph(np.empty((stations, stations)), np.empty(stations), order, need)
            nodes = MOST_NODES if self._whole else 0
            facility.solve_sized_items(
                graph,
                facility.scratch(stations),
                model.per_request,
                per_byte,
                model.rates[rows],
                sizes,
                opening_costs,
                nodes,
                parts[rows],
                lower[rows],
            )

        self._search.objective.for_item_slices(work)
        total, value = float(lower.sum()), float(prices @ self.capacities)
        if model.minimises_peak:
            value += max(0.0, -self._ceiling - self.sizes[-1] * float(prices @ self._headroom))
        # The last term allows for rounding, which must never lift the bound.
        return LagrangianSolution(prices, parts, total - value - 1e-14 * (total + value))

    def update_pool(
        self, old: ColumnPool | None, relaxed: LagrangianSolution, reach: Floats, random: np.random.Generator
    ) -> ColumnPool:
        """The pool with `relaxed` as its base, and with columns that are best at prices within `reach`."""
        model, stations, count = self._model, self._model.stations, len(self._model.sizes)
        tolls, everything = self.tolls(relaxed.prices), np.arange(count)
        base, base_costs, labels = self._columns(everything, relaxed.parts, tolls, np.zeros(count, np.int64))
        at_caches = replace(relaxed, prices=relaxed.prices[:stations])
        moves, _ = neighbour_moves(model.without_routes(tolls), at_caches, reach[:stations], random)
        variants = [(np.flatnonzero(move.max(axis=1) >= 0), move) for move in moves.swapaxes(0, 1)]
        if len(self.priced):  # The same copies with other routes are columns too.
            variants += [(np.flatnonzero(relaxed.parts.any(axis=1)), np.full((count, 2), -1))] * REROUTINGS
        new, all_labels = [], [labels]
        for items, move in variants:
            self._search.check_deadline()
            parts = relaxed.parts[items]
            for end in (0, 1):  # A move names the cache that drops the item, and then the one that adds it.
                rows = np.flatnonzero(move[items, end] >= 0)
                parts[rows, move[items[rows], end]] = end
            shaken = np.maximum(
                relaxed.prices + reach * random.uniform(-1, 1, (PERTURBATIONS, len(reach))), 0
            )
            choice = random.integers(PERTURBATIONS, size=len(items))
            usage, costs, labels = self._columns(items, parts, self.tolls(shaken), choice)
            changes = usage - base[items]
            changes[abs(changes) < 1e-13] = 0
            new.append((items, sparse.csr_matrix(changes), costs - base_costs[items]))
            all_labels.append(labels)
        if model.minimises_peak:
            lifts = self._ceiling + self.sizes[-1] * float(relaxed.prices @ self._headroom) < 0
            base = np.vstack([base, lifts * self._headroom])
            base_costs, sign = np.append(base_costs, lifts * self._ceiling), -1 if lifts else 1
            new.append(
                (
                    np.array([count]),
                    sparse.csr_matrix(sign * self._headroom),
                    sign * np.array([self._ceiling]),
                )
            )
            all_labels = [all_labels[0], np.array([-1]), *all_labels[1:], np.array([-1])]
        pool = rebased(old, base, base_costs, new, random, np.concatenate(all_labels))
        pool.changes.data[abs(pool.changes.data) < 1e-13] = 0
        pool.changes.eliminate_zeros()
        assert pool.labels is not None
        self._base = int(all_labels[0][0]) // count
        alive = {self._base, *np.unique(pool.labels // count).tolist()}
        self._batches = {number: batch for number, batch in self._batches.items() if number in alive}
        return pool

    def mixed(self, iteration: Iteration, weights: Floats) -> Solution:
        """The parts and flows when each of the master's columns has its weight."""
        model, count, columns = self._model, len(self._model.sizes), iteration.columns
        assert columns.labels is not None
        used = (weights > 0) & (columns.items < count)
        untouched = np.delete(np.arange(count), columns.items[used])
        labels = np.concatenate([columns.labels[used], self._base * count + untouched])
        shares = np.concatenate([weights[used], np.ones(len(untouched))])
        parts, owners, flows = np.zeros(model.rates.shape), [], []
        for number in np.unique(labels // count).tolist():
            batch, which = self._batches[number], labels // count == number
            rows = labels[which] % count
            items, stored = batch.items[rows], batch.parts[rows].toarray()
            parts[items] += shares[which, None] * stored
            flows.append(cheapest_flows(model.of_items(items), stored, batch.tolls, batch.choice[rows]))
            owners.append((items, shares[which]))
        items, shares = (np.concatenate(each) for each in zip(*owners, strict=True))
        mixing = sparse.csr_matrix((shares, (items, np.arange(len(items)))), shape=(count, len(items)))
        return Solution(parts, mixing @ sparse.vstack(flows, format="csr"))

    def _columns(
        self, items: Ints, parts: Floats, tolls: Floats, choice: Ints
    ) -> tuple[Floats, Floats, Ints]:
        """Each column's use of the rows for each byte of its item, its cost, and a label to find it by."""
        model, number = self._model.of_items(items), max(self._batches, default=-1) + 1
        self._batches[number] = Batch(items, sparse.csr_matrix(parts), tolls, choice)
        requests = model.requests(cheapest_flows(model, parts, tolls, choice))
        usage = np.hstack([parts, (requests @ self._crossings).toarray()])
        return usage, model.item_costs(requests), number * len(self._model.sizes) + np.arange(len(items))
