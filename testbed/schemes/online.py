"""Online schemes: a strategy decides who serves and who keeps, and a policy what each cache evicts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from testbed.errors import InputError
from testbed.model.recipe import Recipe
from testbed.schemes.parameters import keywords_of, taken_by
from testbed.schemes.scheme import Scheme
from testbed.users_code import users_code

if TYPE_CHECKING:  # Cache servers load the policies, and have no use for numpy.
    from testbed.model.arrays import Indices
    from testbed.model.instance import Instance
    from testbed.model.plan import OnlinePlan, StrategyPlan
    from testbed.model.policy import Policy
    from testbed.model.problem import Problem
    from testbed.model.progress import Progress
    from testbed.model.strategy import Strategy

_WORTH_A_WARNING = 0.05  # of the requested bytes


def _lru() -> Recipe[Policy]:
    from testbed.schemes.policies import lru

    return lru.SCHEME.eviction


def _overrides(recipe: Recipe | None, hook: str) -> bool:
    code: Any = recipe.code if recipe else object
    return sum(hook in vars(base) for base in getattr(code, "func", code).__mro__) > 1


@dataclass(frozen=True, kw_only=True)
class OnlineScheme(Scheme):
    eviction: Recipe[Policy] = field(default_factory=_lru)
    knows_future: bool = False  # whether the policy is given its cache's coming requests
    # For a policy that refuses items which would fit: the largest that an instance of it admits.
    largest_item: Callable[[Any], int] | None = None
    strategy: Recipe[Strategy] | None = None  # None: each station caches for itself
    # For a strategy that fixes each request's cache beforehand, so that the caches run apart. It gives each
    # item's cache, or None for the user's own.
    homes: Callable[[Problem], Indices | None] | None = None
    warnings: tuple[str, ...] = ()  # of likely slips in a user's class

    @property
    def parameter_names(self) -> set[str]:
        return {
            *keywords_of(self.eviction.code, 2),
            *(keywords_of(self.strategy.code, 2) if self.strategy else ()),
        }

    def plan(self, instance: Instance, progress: Progress) -> OnlinePlan | StrategyPlan:
        from testbed.model.plan import OnlinePlan, StrategyPlan
        from testbed.schemes.strategies import edge

        def prepared(recipe: Recipe) -> Recipe:
            scenario = instance.scenario
            return replace(
                recipe,
                seed=scenario.seed,
                parameters=taken_by(self.name, recipe.code, 2, scenario.parameters),
            )

        eviction, routing = prepared(self.eviction), self if self.strategy else edge.SCHEME
        assert routing.strategy is not None
        for line in filter(None, (*self.warnings, self._refusal_warning(instance, eviction))):
            progress.warn(line)
        if routing.homes is None:
            return StrategyPlan(self.name, eviction, prepared(routing.strategy))
        apart = OnlinePlan(self.name, eviction, routing.homes(instance.problem))
        if not self.knows_future:
            return apart
        # Only a strategy sees the requests in the order that was foretold, however they travel in a lab.
        requests = instance.workload.warmup.followed_by(instance.workload.requests)
        caches = apart.caches(requests)
        futures = [requests.items[caches == cache] for cache in range(len(instance.network.stations))]
        return StrategyPlan(self.name, eviction, prepared(routing.strategy), futures)

    def _refusal_warning(self, instance: Instance, eviction: Recipe[Policy]) -> str | None:
        if self.largest_item is None:
            return None
        import numpy as np

        capacities, requests = instance.problem.capacities, instance.workload.requests
        with users_code(self.name):
            limits = [self.largest_item(eviction.start(capacity, 0)) for capacity in capacities.tolist()]
        # Each request is judged at its own station or, where that has no room, at the largest cache.
        sizes = instance.workload.sizes[requests.items].astype(float)
        caches = requests.stations.copy()
        caches[sizes > capacities[caches]] = capacities.argmax()
        refused = (sizes > np.array(limits)[caches]) & (sizes <= capacities[caches])
        share = sizes[refused].sum() / sizes.sum()
        if share < _WORTH_A_WARNING:
            return None
        largest = max(limits[cache] for cache in np.unique(caches[refused]))
        return (
            f"{self.name} admits no item over {max(largest, 0):,} bytes, which rules out {share:.0%} of the "
            "requested bytes that other policies may cache"
        )


class PolicyScheme(OnlineScheme):
    """A policy. Alone, it runs at every station on that station's own requests."""


@dataclass(frozen=True, kw_only=True)
class StrategyScheme(OnlineScheme):
    """A strategy. Alone, it uses LRU."""

    takes_policy: bool = True  # False if it names every victim itself

    def with_policy(self, policy: PolicyScheme) -> OnlineScheme:
        if not self.takes_policy:
            raise InputError(f"{self.name} chooses its own victims, so it takes no policy")
        if policy.knows_future and self.homes is None:
            raise InputError(
                f"{policy.name} must know each cache's coming requests, and under {self.name} they depend on "
                "what the caches hold; it runs under edge and hash"
            )
        warnings = self.warnings + policy.warnings
        if _overrides(self.strategy, "victims") and not _overrides(policy.eviction, "on_remove"):
            warnings += (
                f"{self.name} chooses victims, so {policy.name} needs on_remove(item) to forget them",
            )
        return OnlineScheme(
            name=f"{self.name}+{policy.name}",
            eviction=policy.eviction,
            knows_future=policy.knows_future,
            largest_item=policy.largest_item,
            strategy=self.strategy,
            homes=self.homes,
            settles_slowly=self.settles_slowly or policy.settles_slowly,
            warnings=warnings,
        )
