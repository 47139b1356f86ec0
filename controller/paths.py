"""Shortest paths over the links that are up."""

from __future__ import annotations

import heapq
from collections.abc import Set
from dataclasses import dataclass

from controller.routes import Port, Routes


@dataclass(frozen=True)
class Way:
    hops: int
    port: int | None  # to leave by; None at the goal


def shortest_ways(routes: Routes, down: Set[Port]) -> dict[int, dict[int, Way]]:
    """For each goal switch, the way there from every switch that has one, by Dijkstra's algorithm."""
    rank = {switch: place for place, switch in enumerate(routes.switches)}
    arrivals: dict[int, list[tuple[Port, int]]] = {switch: [] for switch in routes.switches}
    for trunk in routes.trunks:
        if down.isdisjoint(trunk.ends):
            first, second = trunk.ends
            arrivals[first[0]].append((second, trunk.hops))
            arrivals[second[0]].append((first, trunk.hops))

    def towards(goal: int) -> dict[int, Way]:
        ways: dict[int, Way] = {}
        frontier = [(0, 0, goal, 0)]
        while frontier:
            hops, _, switch, port = heapq.heappop(frontier)
            if switch not in ways:
                ways[switch] = Way(hops, None if switch == goal else port)
                for (neighbour, its_port), length in arrivals[switch]:
                    heapq.heappush(frontier, (hops + length, rank[switch], neighbour, its_port))
        return ways

    return {goal: towards(goal) for goal in routes.switches}
