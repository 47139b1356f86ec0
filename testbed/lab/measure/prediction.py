"""What the plan says should happen in a replay: where bytes come from, and which requests have no path."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from testbed.lab.deploy.redirects import ChunkPlacement
from testbed.lab.measure.transfers import renumbered, rows_of
from testbed.model.demand import Requests
from testbed.model.instance import Instance
from testbed.model.network import UNREACHABLE, Network
from testbed.model.outcome import Transfers
from testbed.model.plan import OnlinePlan, Plan, StaticPlan
from testbed.simulation.predict import predict


class Predictor:
    """Runs the simulator on one phase of a replay after another."""

    def __init__(self, instance: Instance, requests: Requests, paced: bool) -> None:
        self._instance, self._requests, self._paced = instance, requests, paced
        self._plan: Plan | None = None
        self._seen = np.empty(0, np.int64)  # the requests so far, in the order that online caches saw them

    def predict(self, plan: Plan, span: range, logged: np.ndarray) -> Transfers:
        """Only the order in which requests arrived is taken from the rows that the servers `logged`."""
        numbers = np.arange(span.start, span.stop)
        if isinstance(plan, StaticPlan):
            self._plan = plan
            return renumbered(predict(self._instance, plan, self._requests.take(numbers)), numbers)
        if self._paced and isinstance(plan, OnlinePlan):
            # Requests in flight together may overtake each other, and the policy follows their arrival.
            asked = logged[logged["to_user"] & (logged["request"] >= 0)]
            asked = asked[asked["request"] < span.stop]
            arrivals = np.zeros(span.stop, np.int64)
            arrivals[asked["request"]] = asked["arrival"]
            numbers = numbers[np.argsort(arrivals[numbers], kind="stable")]
        # A new plan starts from freshly warmed caches.
        self._seen = np.concatenate([self._seen, numbers]) if plan is self._plan else numbers
        self._plan = plan
        so_far = predict(self._instance, plan, self._requests.take(self._seen))
        return rows_of(renumbered(so_far, self._seen), span)


def without_path(
    network: Network,
    requests: Requests,
    placement: ChunkPlacement | None,
    whole: int,
    live_caches: Iterable[int],
) -> NDArray[np.bool_]:
    """Which requests can reach neither the origin nor a whole copy that the plan lets them use.

    `network` is rerouted around the links that are down, and `whole` is the number of chunks in an item.
    """
    reachable = network.hops < UNREACHABLE
    stranded = ~reachable[requests.stations, -1]
    if placement is not None and stranded.any():
        for holder in live_caches:
            usable = (
                reachable[requests.stations, holder]
                if placement.collaborative
                else requests.stations == holder
            )
            stranded &= ~(usable & (placement.held[holder, requests.items] == whole))
    return stranded
