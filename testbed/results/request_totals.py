"""Adds a scheme's transfers up for each request. Every ratio, timeline and per-request table starts here."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from testbed.model.arrays import Floats, Ints
from testbed.model.instance import Instance
from testbed.model.outcome import Outcome, Transfers
from testbed.workload.timing import arrival_times


class RequestTotals:
    """Arrays with an entry for each request: of what the servers logged, or else of what was simulated."""

    def __init__(self, instance: Instance, outcome: Outcome) -> None:
        self.instance, self.outcome = instance, outcome
        requests, measurement = instance.workload.requests, outcome.measurement
        self.transfers = rows = outcome.predicted if measurement is None else measurement.delivered
        self.succeeded = np.ones(len(requests), bool) if measurement is None else measurement.succeeded
        self.sizes: Ints = instance.workload.sizes[requests.items]

        from_origin, from_self = rows.sources == len(instance.network.stations), rows.sources == rows.targets
        # Bytes that stop at a cache on their way count as their first source's. A later row takes them on,
        # so they are taken off what peers sent.
        self._relayed = rows.targets != requests.stations[rows.requests]
        from_peer = (~from_self & ~from_origin).astype(np.int8) - self._relayed
        self.local, self.peer, self.origin = (
            self._by_request(rows, rows.sizes * kind) for kind in (from_self, from_peer, from_origin)
        )

    @cached_property
    def delivered(self) -> Floats:
        return self.local + self.peer + self.origin

    @cached_property
    def hits(self) -> NDArray[np.bool_]:
        """Served with no byte from the origin. A request that failed is no hit."""
        return self.succeeded & (self.origin == 0)

    @cached_property
    def local_hits(self) -> NDArray[np.bool_]:
        return self.hits & (self.peer == 0)

    @cached_property
    def hit_bytes(self) -> Floats:
        """What caches supplied. A request that was tried again may have taken more than its size in all."""
        return np.where(self.succeeded, np.maximum(self.sizes - self.origin, 0), 0.0)

    @cached_property
    def byte_hops(self) -> Floats:
        measurement = self.outcome.measurement
        return self.byte_hops_of(self.transfers, 0.0 if measurement is None else measurement.detours)

    @property
    def has_predicted_latencies(self) -> bool:
        """A lab at another pace than the workload's has no prediction to be set beside it."""
        instance = self.instance
        return instance.has_latency if self.outcome.measurement is None else instance.is_replayed_physically

    @cached_property
    def predicted_latencies(self) -> Floats | None:
        requests = self.instance.workload.requests
        if not self.has_predicted_latencies or requests.times is None:
            return None
        from testbed.simulation.latency import request_latencies

        arrivals = arrival_times(requests.times)
        return request_latencies(self.instance.network, self.outcome.predicted, requests.stations, arrivals)

    def byte_hops_of(self, rows: Transfers, detours: Floats | float = 0.0) -> Floats:
        hops = self.instance.network.hops[rows.targets, rows.sources]
        return self._by_request(rows, rows.sizes * hops + detours)

    @cached_property
    def moves(self) -> Transfers | None:
        """A schedule's moves belong to no request, so they are in none of the arrays."""
        return self.outcome.moves if self.outcome.measurement is None else self.outcome.measurement.moves

    def moved_byte_hops(self, edges: Ints) -> Floats:
        """What the moves cost from each of these requests until the next."""
        if (moves := self.moves) is None:
            return np.zeros(len(edges))
        measurement = self.outcome.measurement
        costs = moves.sizes * self.instance.network.hops[moves.targets, moves.sources]
        costs += 0.0 if measurement is None else measurement.move_detours
        stretches = np.searchsorted(edges, moves.requests, side="right") - 1
        return np.bincount(stretches, costs, len(edges)).astype(np.float64)

    def reward(self) -> float | None:
        """Each request earns its sources' rewards, in proportion to their bytes. A failed one earns none."""
        rewards, rows = self.instance.problem.rewards, self.transfers
        if rewards is None:
            return None
        stations = self.instance.workload.requests.stations[rows.requests]
        each = rewards[stations, rows.sources] - self._relayed * rewards[stations, rows.targets]
        served = self.succeeded & (self.delivered > 0)
        return float((self._by_request(rows, rows.sizes * each)[served] / self.delivered[served]).sum())

    def peers(self) -> Ints:
        """The other station that sent each request the most, or -1 where none sent any.

        Where bytes passed through several, it is the first of them: the server, if a cache served.
        """
        rows, stations = self.transfers, len(self.instance.network.stations)
        chosen = np.flatnonzero((rows.sources != rows.targets) & (rows.sources < stations))
        if len(between := chosen[self._relayed[chosen]]):
            fed_by_a_peer = rows.requests[between] * stations + rows.targets[between]
            chosen = chosen[~np.isin(rows.requests[chosen] * stations + rows.sources[chosen], fed_by_a_peer)]
        largest = np.zeros(len(self.sizes))
        np.maximum.at(largest, rows.requests[chosen], rows.sizes[chosen])
        chosen = chosen[rows.sizes[chosen] == largest[rows.requests[chosen]]]
        peers = np.full(len(largest), -1)
        np.maximum.at(peers, rows.requests[chosen], rows.sources[chosen].astype(np.int64))
        return peers

    def _by_request(self, rows: Transfers, values: NDArray) -> Floats:
        return np.bincount(rows.requests, values, len(self.sizes)).astype(np.float64, copy=False)
