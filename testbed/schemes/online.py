"""Online schemes: a strategy sends each request to a cache, and a policy decides what that cache evicts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from testbed.model.policy import Eviction
from testbed.schemes.scheme import Scheme

if TYPE_CHECKING:
    from testbed.model.arrays import Indices
    from testbed.model.instance import Instance
    from testbed.model.plan import OnlinePlan
    from testbed.model.problem import Problem
    from testbed.model.progress import Progress


@dataclass(frozen=True, kw_only=True)
class OnlineScheme(Scheme):
    eviction: Eviction
    homes: Callable[[Problem], Indices] | None = None  # gives each item one cache; None: the user's own
    warnings: tuple[str, ...] = ()  # of likely slips in a user's policy

    def plan(self, instance: Instance, progress: Progress) -> OnlinePlan:
        from testbed.model.plan import (
            OnlinePlan,  # cache servers load the policies, and have no use for numpy
        )

        for line in self.warnings:
            progress.warn(line)
        homes = None if self.homes is None else self.homes(instance.problem)
        return OnlinePlan(self.name, replace(self.eviction, seed=instance.scenario.seed), homes)


class PolicyScheme(OnlineScheme):
    """A policy. Alone, it runs at every station on that station's own requests."""


class StrategyScheme(OnlineScheme):
    """A strategy, with the policy that it uses when none is named."""

    def with_policy(self, policy: PolicyScheme) -> OnlineScheme:
        return OnlineScheme(
            name=f"{self.name}+{policy.name}",
            eviction=policy.eviction,
            homes=self.homes,
            warnings=policy.warnings,
        )
