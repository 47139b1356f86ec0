"""The contents of one cache under a policy. The lab's servers run this too, so it imports no numpy."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from testbed.errors import quoted
from testbed.model.policy import Policy
from testbed.model.recipe import Recipe
from testbed.users_code import WrongAnswer

ChooseVictims = Callable[[int, int], Iterable[int] | None]  # from a cache and the item that needs room


class OnlineCache:
    def __init__(self, eviction: Recipe[Policy], number: int, capacity: int, **further: Any) -> None:
        self.sizes: dict[int, int] = {}  # of the items that it holds
        self._policy = eviction.start(capacity, number, **further)
        self._number, self._capacity, self.free = number, capacity, capacity
        self._requests = 0
        # Such a policy takes a new item in when it admits it, and may then name it as a victim.
        self._ranks_newcomers = getattr(self._policy, "_ranks_newcomers", False)
        # A policy with no `on_remove` still lists the items that were removed behind its back.
        self._removed: dict[int, int] = {}

    def hit(self, item: int) -> None:
        policy = self._policy
        policy.now = self._requests = self._requests + 1
        policy.on_hit(item)

    def request(self, item: int, size: int, choose_victims: ChooseVictims | None = None) -> list[int]:
        """Tell the policy of a request, keep the item if it may stay, and return the items evicted."""
        policy, sizes = self._policy, self.sizes
        policy.now = self._requests = self._requests + 1
        if item in sizes:
            policy.on_hit(item)
            return []
        if size > self._capacity:
            return []
        if not (admitted := policy.admit(item, size)):
            if admitted is None:
                raise WrongAnswer(policy.admit, "returned nothing; it must return True or False")
            return []
        evicted = (
            self._remove_chosen(choose_victims, item, size) if choose_victims and size > self.free else []
        )
        while size > self.free:
            if (victim := policy.evict()) in sizes:
                self.free += sizes.pop(victim)
                evicted.append(int(victim))
            elif self._removed.get(victim) and not self._ranks_newcomers:
                self._removed[victim] -= 1
            elif victim == item and self._ranks_newcomers:
                return evicted
            else:
                raise WrongAnswer(
                    policy.evict, f"returned {quoted(victim)}, which is not an item in this cache"
                )
        sizes[item] = size
        self.free -= size
        policy.on_insert(item, size)
        return evicted

    def remove(self, item: int) -> None:
        self.free += self.sizes.pop(item)
        self._removed[item] = self._removed.get(item, 0) + 1
        self._policy.on_remove(item)

    def _remove_chosen(self, choose: ChooseVictims, item: int, size: int) -> list[int]:
        if (answer := choose(self._number, item)) is None:
            return []
        if not isinstance(answer, Iterable):
            raise WrongAnswer(choose, f"returned {quoted(answer)}; it must return a list of items, or None")
        victims = list(answer)
        for victim in victims:
            if victim not in self.sizes:
                raise WrongAnswer(
                    choose, f"named {quoted(victim)}, which is not an item in cache {self._number}"
                )
            self.remove(victim)
        if size > self.free:
            raise WrongAnswer(
                choose,
                f"overfills cache {self._number}: item {item} has {size:,} bytes, "
                f"and its victims leave room for {self.free:,}",
            )
        return list(map(int, victims))
