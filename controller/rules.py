"""Works out what each switch's tables should hold, from the routes and the ports that are down. No I/O."""

from __future__ import annotations

import math
from collections.abc import Set
from dataclasses import dataclass, field

from controller.paths import Way, shortest_ways
from controller.routes import Port, Routes


@dataclass
class Tables:
    # Maps (in port, item address) to the MAC of the host that serves it. Address None is the port's default.
    redirects: dict[tuple[int, int | None], str] = field(default_factory=dict)
    # Maps a MAC to its out port. None means that there is no path, and the sender is told so.
    forwards: dict[str, int | None] = field(default_factory=dict)


def wanted_tables(routes: Routes, down: Set[Port] = frozenset()) -> dict[int, Tables]:
    ways = shortest_ways(routes, down)
    tables = {switch: Tables() for switch in routes.switches}
    for host in routes.hosts.values():
        goal, port = host.port
        for switch, table in tables.items():
            way = None if host.port in down else ways[goal].get(switch)
            table.forwards[host.mac] = None if way is None else port if way.port is None else way.port

    planned_ways = shortest_ways(routes, frozenset()) if down else ways
    for name in routes.redirects:
        switch = routes.hosts[name].port[0]
        planned = _distances(routes, switch, planned_ways)
        now = _distances(routes, switch, ways)
        now.update(
            {name: math.inf for name, host in routes.hosts.items() if host.withdrawn or host.port in down}
        )
        tables[switch].redirects.update(_redirects(routes, name, planned, now))
    return tables


def _distances(routes: Routes, switch: int, ways: dict[int, dict[int, Way]]) -> dict[str, float]:
    """The hops from every host to `switch`; infinite where there is no path."""
    distances = {
        name: way.hops if (way := ways[switch].get(host.port[0])) else math.inf
        for name, host in routes.hosts.items()
    }
    if routes.origin is not None:
        distances[routes.origin] += routes.origin_hops
    return distances


def _redirects(
    routes: Routes, client: str, planned: dict[str, float], now: dict[str, float]
) -> dict[tuple[int, int | None], str]:
    """One client's redirect rules. `planned` and `now` are the hosts' distances before and after failures.

    An address keeps its planned source unless a failure has cut that off or moved it further away. It then
    goes to the nearest of that source, the other copies and the origin.
    """
    redirect, port, origin = routes.redirects[client], routes.hosts[client].port[1], routes.origin
    assert origin is not None
    default = redirect.default if now[redirect.default] < math.inf else origin
    rules: dict[tuple[int, int | None], str] = {(port, None): routes.hosts[default].mac}
    nearest_first = sorted((name for name in now if routes.hosts[name].copies), key=now.__getitem__)

    def move_to_copies(addresses: Set[int], source: str) -> None:
        """Use holders that are nearer than `source`. The nearest is written last, so it wins."""
        for holder in reversed([name for name in nearest_first if now[name] < now[source]]):
            host = routes.hosts[holder]
            rules.update({(port, address): host.mac for address in host.copies & addresses})

    if default == origin and now[origin] > planned[origin]:
        move_to_copies(frozenset().union(*(routes.hosts[name].copies for name in nearest_first)), origin)
    for source, addresses in redirect.sources.items():
        displaced = now[source] > planned[source]
        # A source with no copies (a share's holder, an online cache) stays while it can be reached.
        stays = now[source] < math.inf and (now[source] <= now[origin] or not routes.hosts[source].copies)
        chosen = source if stays or not displaced else origin
        mac = routes.hosts[chosen].mac
        rules.update({(port, address): mac for address in addresses})
        if displaced:
            move_to_copies(frozenset(addresses), chosen)
    return rules
