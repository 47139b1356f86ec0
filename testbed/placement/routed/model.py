"""The placement problem with its routes and links, as the solver sees it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from testbed.model.arrays import Floats, Ints
from testbed.model.problem import Problem
from testbed.model.settings import SolverSettings
from testbed.placement.objective import Objective

OVERLOAD = 1e-8  # the share of its limit by which an arc may exceed it, in floating point


class Solution(NamedTuple):
    parts: Floats  # N x K
    flows: sparse.csr_matrix


@dataclass(frozen=True, eq=False)
class RoutedModel:
    """A request costs `per_request` plus its size times `per_byte`, which covers every objective.

    With `minimises_peak` both are 0, and the cost is the highest load of an arc over its limit.
    """

    rates: Floats  # N x K, scaled to a mean of 1 an item; the costs make up for that
    sizes: Ints
    capacities: Ints
    per_request: Floats  # K x (K + 1)
    per_byte: Floats  # K x (K + 1)
    source_order: Ints  # K x (K + 1): which of two equally cheap sources a station prefers
    arcs: Ints  # for each, twice its link's number, plus 1 if it runs backward
    crossings: sparse.csr_matrix  # pairs x arcs: 1 where the pair's path crosses the arc
    bandwidths: Floats  # of each arc, in bit/s
    limits: Floats  # the most load on each arc, as rate x size
    minimises_peak: bool = False

    @classmethod
    def of(cls, problem: Problem, settings: SolverSettings) -> RoutedModel:
        network, (stations, items) = problem.network, problem.rates.shape
        assert network is not None
        total = float(problem.rates.sum()) or 1.0
        paths = [network.path(k, i) for i in range(stations) for k in range(stations + 1)]
        steps = [2 * number + (not forward) for path in paths for number, forward in path]
        crossings = sparse.csr_matrix(
            (np.ones(len(steps)), steps, np.cumsum([0, *map(len, paths)])),
            shape=(len(paths), 2 * len(network.links)),
        )
        bandwidths = np.repeat([link.bandwidth or np.inf for link in network.links], 2)
        shape, free = (stations, stations + 1), np.zeros((stations, stations + 1))
        if settings.objective == "delay":
            one_way = crossings @ np.repeat([link.delay or 0.0 for link in network.links], 2)
            slowest = (crossings @ sparse.diags(1 / bandwidths)).max(axis=1).toarray()
            costs = 4 * one_way.reshape(shape) / items, 8 * slowest.reshape(shape) / items
        else:
            scaled = np.array(problem.costs * (total / items), dtype=np.float64, order="C")
            costs = (free, scaled) if problem.rewards is None else (scaled, free)
        arcs, limits = np.zeros(0, np.int64), np.zeros(0)
        if settings.max_utilisation is not None and problem.request_rate:
            arcs = np.flatnonzero(np.isfinite(bandwidths) & (crossings.getnnz(axis=0) > 0))
            limits = settings.max_utilisation * bandwidths[arcs] / 8 * items / problem.request_rate
        return cls(
            np.array(problem.rates.T * (items / total), dtype=np.float64, order="C"),
            np.array(problem.sizes, dtype=np.int64),
            np.array(problem.capacities, dtype=np.int64),
            *costs,
            problem.source_order,
            arcs,
            crossings[:, arcs],
            bandwidths[arcs],
            limits,
        )

    def of_items(self, items: Ints) -> RoutedModel:
        return replace(self, rates=self.rates[items], sizes=self.sizes[items])

    def for_least_peak(self) -> RoutedModel:
        free = np.zeros_like(self.per_byte)
        return replace(self, per_request=free, per_byte=free, minimises_peak=True)

    @property
    def stations(self) -> int:
        return len(self.capacities)

    @cached_property
    def volumes(self) -> Floats:
        """N x K: rate x size."""
        return self.rates * self.sizes[:, None]

    @cached_property
    def mean_size(self) -> float:
        return float(self.volumes.sum() / (self.rates.sum() or 1)) or 1.0

    @cached_property
    def dearest_cost(self) -> float:
        """No solution costs more, so a bound above this proves that there is none."""
        by_request = self.rates.sum(axis=0) @ self.per_request.max(axis=1)
        return float(by_request + self.volumes.sum(axis=0) @ self.per_byte.max(axis=1))

    @cached_property
    def typical_toll(self) -> float:
        """The order of a toll that changes routes: what a byte pays at a peer, for each arc between."""
        if self.minimises_peak:
            return float(1 / self.limits.sum())
        costs = self.per_byte + self.per_request / self.mean_size
        paid = costs[:, :-1].mean() or costs.mean() or 1.0
        return float(paid / max(1.0, self.crossings.nnz / costs.size))

    def tolled(self, tolls: Floats) -> Floats:
        """`per_byte` with the tolls of each pair's path."""
        return self.per_byte + (self.crossings @ tolls).reshape(self.per_byte.shape)

    def without_routes(self, tolls: Floats) -> Objective:
        """The nearest problem that the plain solvers know, with costs as for an item of the mean size."""
        by_request = self.per_request.any() and not self.per_byte.any()
        costs = self.tolled(tolls) + self.per_request / self.mean_size
        demand = self.rates * self.mean_size if by_request else self.volumes
        origin = costs[:, -1].copy()
        return Objective(
            demand, np.minimum(costs[:, :-1], origin[:, None]), origin, self.sizes, self.capacities
        )

    def requests(self, flows: sparse.csr_matrix) -> sparse.csr_matrix:
        """`flows`, with each part multiplied by its station's rate."""
        items = np.repeat(np.arange(len(self.sizes)), np.diff(flows.indptr))
        rates = self.rates[items, flows.indices // (self.stations + 1)]
        return sparse.csr_matrix((flows.data * rates, flows.indices, flows.indptr), shape=flows.shape)

    def item_costs(self, requests: sparse.csr_matrix) -> Floats:
        return requests @ self.per_request.ravel() + self.sizes * (requests @ self.per_byte.ravel())

    def loads(self, requests: sparse.csr_matrix) -> Floats:
        return self.crossings.T @ (requests.T @ self.sizes.astype(np.float64))

    def cost(self, flows: sparse.csr_matrix) -> float:
        """Infinite if an arc is over its limit."""
        requests = self.requests(flows)
        peak = float((self.loads(requests) / self.limits).max(initial=0))
        if self.minimises_peak:
            return peak
        return float(self.item_costs(requests).sum()) if peak <= 1 + OVERLOAD else np.inf
