"""Runs a strategy and its policies, one request after another. The simulator and the lab's agent share it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from numbers import Integral
from typing import Any

from testbed.errors import quoted
from testbed.model.instance import Instance
from testbed.model.network import UNREACHABLE, Network
from testbed.model.plan import StrategyPlan
from testbed.model.strategy import CacheNetwork, Strategy
from testbed.simulation.online_cache import OnlineCache
from testbed.users_code import WrongAnswer

STRATEGY_STREAM = "strategy"
# A cache that the bytes pass through, whether it kept them, and what it evicted.
Stop = tuple[int, bool, Sequence[int]]


class CooperatingCaches:
    """It owns the contents and the capacities, and believes nothing that a strategy or a policy says."""

    def __init__(self, instance: Instance, plan: StrategyPlan) -> None:
        self.caches = [
            OnlineCache(plan.eviction, number, capacity, **_future(plan, number))
            for number, capacity in enumerate(instance.problem.capacities.tolist())
        ]
        self._network = network = CacheNetwork(instance.network, instance.problem, self.caches)
        self._strategy = strategy = plan.strategy.start(network, STRATEGY_STREAM)
        self._origin, self._sizes, self._holders = network.origin, network.sizes, network._holders
        self._serve = network.nearest if _is_default(strategy.serve) else strategy.serve
        self._victims = None if _is_default(strategy.victims) else strategy.victims
        self._on_remove = None if _is_default(strategy.on_remove) else strategy.on_remove
        self._requests = 0
        self._has_outages = False

    def request(self, station: int, item: int) -> tuple[int, Sequence[Stop]]:
        """Returns the server, and the stops that the bytes make after it."""
        # This runs for every request, so the usual cases take as few calls as they can.
        strategy, holders = self._strategy, self._holders
        strategy.now = self._requests = self._requests + 1
        server = self._serve(station, item)
        if type(server) is not int:
            server = self._number(strategy.serve, server, "a cache that holds the item, or the origin")
        if server == self._origin:
            pass
        elif server not in holders[item]:
            raise self._wrong_server(server, item)
        elif self._has_outages and not self._reaches(station, server):
            server = self._origin
        else:
            self.caches[server].hit(item)
            if server == station:
                return server, ()
        if self._has_outages and not self._reaches(station, server):
            return server, ()  # the request will fail, so there is nothing to keep
        keepers: Any = strategy.keep(station, item, server)
        if type(keepers) not in (list, tuple) or len(keepers) > 1 or self._has_outages:
            keepers = self._in_order(keepers, station)
        stops: list[Stop] = []
        for keeper in keepers:
            if type(keeper) is not int or not 0 <= keeper < self._origin:
                keeper = self._keeper(keeper)
            if keeper in (others := holders[item]):
                continue
            cache = self.caches[keeper]
            evicted = cache.request(item, self._sizes[item], self._victims)
            if kept := item in cache.sizes:
                holders[item] = tuple(sorted((*others, keeper))) if others else (keeper,)
            for victim in evicted:
                self._forget(keeper, victim)
            stops.append((keeper, kept, evicted))
        return server, stops

    def set_outages(self, network: Network, down_caches: Collection[int]) -> None:
        """`network` has the paths round the links that are down. A cache that is down holds nothing."""
        for cache in down_caches:
            for item in list(self.caches[cache].sizes):
                self.caches[cache].remove(item)
                self._forget(cache, item)
        self._network._reroute(network, down_caches)
        self._has_outages = True

    def _in_order(self, answer: Any, station: int) -> list[int]:
        """The keepers that can be reached, each once, and the station last."""
        if not hasattr(answer, "__iter__"):
            cause = f"returned {quoted(answer)}; it must return a list of caches, or []"
            raise WrongAnswer(self._strategy.keep, cause)
        keepers = list(answer)
        for place, keeper in enumerate(keepers):
            if type(keeper) is not int or not 0 <= keeper < self._origin:
                keepers[place] = self._keeper(keeper)
        keepers = list(dict.fromkeys(keepers))
        if self._has_outages:
            keepers = [each for each in keepers if self._reaches(station, each)]
        if keepers and keepers[-1] != station and station in keepers:
            keepers.remove(station)
            keepers.append(station)
        return keepers

    def _forget(self, cache: int, item: int) -> None:
        holders = self._holders[item]
        if len(holders) == 1:
            self._holders[item] = ()
        else:
            place = holders.index(cache)
            self._holders[item] = holders[:place] + holders[place + 1 :]
        if self._on_remove:
            self._on_remove(cache, item)

    def _keeper(self, named: Any) -> int:
        if 0 <= (keeper := self._number(self._strategy.keep, named, "a list of caches")) < self._origin:
            return keeper
        raise WrongAnswer(self._strategy.keep, f"named {keeper}; the caches are 0 to {self._origin - 1}")

    @staticmethod
    def _number(method: Callable[..., Any], answer: Any, wanted: str) -> int:
        """numpy's integers serve too. A truth value would pass for cache 0 or 1."""
        if isinstance(answer, Integral) and not isinstance(answer, bool):
            return int(answer)
        raise WrongAnswer(method, f"returned {quoted(answer)}; it must return {wanted}, by number")

    def _reaches(self, station: int, cache: int) -> bool:
        return cache not in self._network._down and self._network.hops[station][cache] < UNREACHABLE

    def _wrong_server(self, server: int, item: int) -> WrongAnswer:
        if 0 <= server < self._origin:
            cause = f"named cache {server} ({self._network.stations[server]!r}), which lacks item {item}"
        else:
            cause = f"returned {quoted(server)}; it must return a cache that holds the item, or the origin"
        return WrongAnswer(self._strategy.serve, cause)


def _is_default(method: Any) -> bool:
    return getattr(method, "__func__", method) in vars(Strategy).values()


def _future(plan: StrategyPlan, cache: int) -> dict[str, list[int]]:
    return {} if plan.futures is None else {"future": plan.futures[cache].tolist()}
