"""From a plan to what the lab is told: each cache's holdings and recipes, and X as addresses. Pure."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from testbed.cache.rebuild import Share
from testbed.coding.codes import decodable
from testbed.lab.network.addresses import ShareAddresses, dotted
from testbed.lab.preflight import MAX_RULES
from testbed.model.arrays import Floats, Indices, Ints
from testbed.model.instance import Instance
from testbed.model.plan import StaticPlan
from testbed.model.routing import station_shares

_SPARE_SHARES = 3  # further holders that a cache may turn to before the origin
_DRAWS = 8


@dataclass
class StationSteering:
    default: int  # the source of every item that `items` does not list
    items: dict[int, list[int]] = field(default_factory=dict)  # source to addresses, for the user's packets
    shares: dict[int, list[int]] = field(default_factory=dict)  # likewise for the cache's
    copies: list[int] = field(default_factory=list)  # addresses that other stations may fall back on here
    recipes: dict[int, list[Share]] = field(default_factory=dict)


@dataclass(frozen=True)
class Contents:
    """A placement in chunks."""

    held: Floats  # K x N
    collaborative: bool
    draws: dict[int, int]  # for each coded item, which of its families of chunk ids is in use


class Steerer:
    def __init__(self, instance: Instance) -> None:
        self._instance, self._problem = instance, instance.problem
        self._origin, self._whole = len(instance.network.stations), instance.scenario.coding.chunks
        self._addresses = ShareAddresses()
        # For each station, the caches that are nearer than the origin, nearest first.
        self._peers = [order[: np.argmax(order == self._origin)] for order in self._problem.source_order]

    def contents(self, plan: StaticPlan, draws: dict[int, int] | None = None) -> Contents:
        return Contents(
            np.rint(plan.placement.stored * self._whole), plan.placement.collaborative, draws or {}
        )

    def holdings(self, contents: Contents, station: int, items: Ints) -> list[list[int]]:
        """As the admin API takes them: [item], or [item, first chunk id, count]."""
        counts = contents.held[station, items].astype(int).tolist()
        return [
            [item] if count == self._whole else [item, self._first_id(contents, station, item), count]
            for item, count in zip(items.tolist(), counts, strict=True)
        ]

    def without_caches(self) -> list[StationSteering]:
        return [StationSteering(self._origin) for _ in range(self._origin)]

    def online(self, homes: Indices | None) -> list[StationSteering]:
        if homes is None:
            return [StationSteering(station) for station in range(self._origin)]
        return [
            StationSteering(self._origin, _by_source(wanted, homes[wanted]))
            for wanted in map(np.flatnonzero, map(self._steered, range(self._origin)))
        ]

    def placed(self, contents: Contents) -> list[StationSteering]:
        return [self._station(contents, station) for station in range(self._origin)]

    def redraw(self, contents: Contents, steering: list[StationSteering]) -> int:
        """Check every planned set of chunks, and choose other ids for an item where one would not decode.

        Returns how many items had such a set. If every draw has one, the cache fetches a chunk more.
        """
        code, unlucky = self._instance.scenario.coding.code, 0
        for item in {item for station in steering for item in station.recipes}:
            books = {number: each.recipes for number, each in enumerate(steering) if item in each.recipes}
            for draw in range(1, _DRAWS):
                if all(decodable(code, self._whole, _planned_ids(book[item])) for book in books.values()):
                    break
                unlucky += draw == 1
                contents.draws[item] = draw
                for station, book in books.items():
                    counts = {share.holder: share.planned for share in book[item] if share.planned}
                    book[item] = self._recipe(contents, station, item, counts)
        return unlucky

    def _station(self, contents: Contents, station: int) -> StationSteering:
        x = station_shares(
            self._problem, contents.held, station, self._whole, collaborative=contents.collaborative
        )
        steered = self._steered(station)[x.items]
        whole = steered & (x.parts == self._whole) & (x.sources != self._origin)
        steering = StationSteering(self._origin, _by_source(x.items[whole], x.sources[whole]))
        if contents.collaborative:
            steering.copies = (np.flatnonzero(contents.held[station] == self._whole) + 1).tolist()
        coded = steered & (x.parts < self._whole)
        planned: dict[int, dict[int, int]] = defaultdict(dict)
        for item, source, count in np.column_stack([x.items, x.sources, x.parts])[coded].astype(int).tolist():
            planned[item][source] = count
        for item, counts in planned.items():
            steering.items.setdefault(station, []).append(item + 1)
            if self._origin not in counts and contents.held[:, item].max() < self._whole:
                steering.copies.append(item + 1)  # the users of a dead cache can have it decoded here
            steering.recipes[item] = recipe = self._recipe(contents, station, item, counts)
            for share in recipe:
                if share.holder not in (station, self._origin):
                    steering.shares.setdefault(share.holder, []).append(
                        self._addresses.offset(item, share.holder)
                    )
        return steering

    def _recipe(self, contents: Contents, station: int, item: int, counts: dict[int, int]) -> list[Share]:
        peers = self._peers[station] if contents.collaborative else np.array([station])
        holders = peers[contents.held[peers, item] > 0][: len(counts) + _SPARE_SHARES].tolist()
        recipe = []
        for holder in [*holders, self._origin]:
            held = self._whole if holder == self._origin else int(contents.held[holder, item])
            # Stations store repair chunks, so a whole copy can make up the rest from plain slices.
            first = 0 if held == self._whole else self._first_id(contents, holder, item)
            recipe.append(
                Share(
                    holder, dotted(self._addresses.offset(item, holder)), first, held, counts.get(holder, 0)
                )
            )
        return recipe

    def _first_id(self, contents: Contents, station: int, item: int) -> int:
        return (1 + contents.draws.get(item, 0) * self._origin + station) * self._whole

    def _steered(self, station: int) -> np.ndarray:
        rates, requests = self._problem.rates, self._instance.workload.requests
        if rates.size <= MAX_RULES:
            return np.ones(rates.shape[1], dtype=bool)
        wanted = np.zeros(rates.shape[1], dtype=bool)
        wanted[requests.items[requests.stations == station]] = True
        return wanted


def _by_source(items: np.ndarray, sources: np.ndarray) -> dict[int, list[int]]:
    return {int(source): (items[sources == source] + 1).tolist() for source in np.unique(sources)}


def _planned_ids(recipe: list[Share]) -> list[int]:
    return [chunk for share in recipe for chunk in range(share.first, share.first + share.planned)]
