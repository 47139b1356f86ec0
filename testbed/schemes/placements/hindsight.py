"""The best fixed placement for the very requests that are measured, which regret is counted against."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from testbed.model.instance import Instance
from testbed.model.plan import StaticPlan
from testbed.model.progress import Progress
from testbed.schemes.placements import ip
from testbed.schemes.scheme import Look, Scheme


@dataclass(frozen=True, kw_only=True)
class HindsightScheme(Scheme):
    @property
    def honours_links(self) -> bool:
        return ip.SCHEME.honours_links

    def plan(self, instance: Instance, progress: Progress) -> StaticPlan:
        progress.warn(
            f"{self.name} has seen the very requests that are measured, so it is a yardstick for regret, "
            "and never named the winner"
        )
        requests, counts = instance.workload.requests, np.zeros(instance.problem.rates.shape)
        np.add.at(counts, (requests.stations, requests.items), 1.0)
        if rate := instance.scenario.workload.rate:  # Rates, and so prices, are then for one second.
            counts *= rate / len(requests)
        foreseen = replace(instance, problem=replace(instance.problem, rates=counts))
        return replace(replace(ip.SCHEME, name=self.name).plan(foreseen, progress), in_hindsight=True)


SCHEME = HindsightScheme(
    name="hindsight",
    summary="the best fixed placement for the measured requests",
    look=Look("#b0218a", dashes=(2, 2)),
    why_no_placement="needs the measured requests, and not only their rates",
)
