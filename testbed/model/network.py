"""A backhaul with its stations and origin, and the paths that the model prices."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from testbed.model.arrays import Floats, Indices
from topologies.graph import Backhaul, Link

UNREACHABLE = 10**9  # A link that is down counts for this many hops, so paths avoid it if they can.


def node_distances(backhaul: Backhaul) -> Floats:
    """Hops between every two nodes, in the order of `backhaul.nodes`; infinite where there is no path."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import dijkstra

    index = {node: number for number, node in enumerate(backhaul.nodes)}
    ends = ([index[link.source] for link in backhaul.links], [index[link.target] for link in backhaul.links])
    weights = np.array([link.hops for link in backhaul.links], dtype=np.float64)
    return dijkstra(coo_matrix((weights, ends), shape=(len(index), len(index))).tocsr(), directed=False)


@dataclass(frozen=True)
class Network:
    """A source is what can serve a request. Of K stations, station k is source k, and the origin is source K.

    Links are numbered too: the backhaul's in their order, and last the link to the origin.
    """

    backhaul: Backhaul
    stations: tuple[str, ...]
    uplink: Link  # from the gateway (its source) to the origin; its hops may be 0
    without_users: int = 0  # how many of the stations are only caches; they come last

    @property
    def with_users(self) -> tuple[str, ...]:
        return self.stations[: len(self.stations) - self.without_users]

    @property
    def gateway(self) -> str:
        return self.uplink.source

    @property
    def links(self) -> tuple[Link, ...]:
        return (*self.backhaul.links, self.uplink)

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {node: number for number, node in enumerate(self.backhaul.nodes)}

    @cached_property
    def source_nodes(self) -> list[int]:
        """The node that each source hangs from."""
        return [self.node_index[node] for node in (*self.stations, self.gateway)]

    @cached_property
    def hops(self) -> Floats:
        """The hops from each source (column) to each station (row)."""
        hops = self._distances[np.ix_(self.source_nodes[:-1], self.source_nodes)]
        hops[:, -1] += self.uplink.hops
        return hops

    def path(self, source: int, target: int) -> list[tuple[int, bool]]:
        """The links that bytes cross between two sources, each with whether it is crossed source to target.

        Among equally short paths, each node hands on to its lowest-numbered neighbour.
        """
        origin, uplink = len(self.stations), len(self.backhaul.links)
        node, goal = self.source_nodes[source], self.source_nodes[target]
        distance = self._distances[goal]
        steps = [(uplink, False)] if source == origin else []
        while node != goal:
            node, number, forward = next(
                (neighbour, number, forward)
                for neighbour, number, forward in self._neighbours[node]
                if distance[neighbour] + self.backhaul.links[number].hops == distance[node]
            )
            steps.append((number, forward))
        return [*steps, (uplink, True)] if target == origin else steps

    @cached_property
    def next_caches(self) -> Indices:
        """For each source (row), the next cache or source after each station (column) on the `path` there."""
        goals, count = np.arange(len(self.source_nodes)), len(self.stations)
        distances = self._distances[self.source_nodes]
        next_nodes = np.empty(distances.shape, np.int32)
        for node, neighbours in enumerate(self._neighbours):
            next_nodes[:, node] = node
            for neighbour, number, _ in reversed(neighbours):
                nearer = distances[:, neighbour] + self.backhaul.links[number].hops == distances[:, node]
                next_nodes[nearer, node] = neighbour
        cache_at = np.full(len(self._neighbours), -1, np.int32)
        cache_at[self.source_nodes[:-1]] = np.arange(count)
        found = np.empty((len(goals), count), np.int32)
        for goal, hands_on in zip(goals, next_nodes, strict=True):
            nodes = hands_on[self.source_nodes[:-1]]
            while (passing := (cache_at[nodes] < 0) & (hands_on[nodes] != nodes)).any():
                nodes[passing] = hands_on[nodes[passing]]
            # After the gateway, with or without a cache, comes only the origin.
            found[goal] = np.where(
                (cache_at[nodes] < 0) | (cache_at[nodes] == goals[:-1]), goal, cache_at[nodes]
            )
        return found

    def link_loads(self, traffic: Floats) -> Floats:
        """The bytes on each link (row), forward and backward (columns).

        `traffic` holds the bytes that each station (row) gets from each source (column).
        """
        loads = np.zeros((len(self.links), 2))
        for target, source in zip(*np.nonzero(traffic), strict=True):
            for number, forward in self.path(int(source), int(target)):
                loads[number, 0 if forward else 1] += traffic[target, source]
        return loads

    @cached_property
    def _distances(self) -> Floats:
        return node_distances(self.backhaul)

    @cached_property
    def _neighbours(self) -> list[list[tuple[int, int, bool]]]:
        neighbours: list[list[tuple[int, int, bool]]] = [[] for _ in self.backhaul.nodes]
        for number, link in enumerate(self.backhaul.links):
            source, target = self.node_index[link.source], self.node_index[link.target]
            neighbours[source].append((target, number, True))
            neighbours[target].append((source, number, False))
        return [sorted(row) for row in neighbours]
