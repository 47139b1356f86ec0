"""What each station stores."""

from __future__ import annotations

from dataclasses import dataclass, field

from testbed.model.arrays import Floats
from testbed.model.routing import Routes


@dataclass(frozen=True, eq=False)
class Placement:
    scheme: str
    stored: Floats  # K x N: the part of each item at each station (the paper's W)
    byte_hops: float  # for the problem's rates
    bound: float | None = None  # a proven lower bound on byte_hops
    status: str = "feasible"
    seconds: float = 0.0
    prices: Floats | None = None  # K: objective gained by one more byte of each cache
    collaborative: bool = True  # False: misses go to the origin, never to peers
    # Under the reward objective these two take the place of `bound`, which is then None.
    reward: float | None = None
    reward_bound: float | None = None  # a proven upper bound on reward
    ratio: float | None = None  # the proven share of the best saving over empty caches
    # The labels of the rows and columns of `stored`, by which it is matched to another problem.
    stations: tuple[str, ...] | None = field(default=None, repr=False)
    items: tuple[str, ...] | None = field(default=None, repr=False)
    routes: Routes | None = field(default=None, repr=False)  # None: every station takes nearest first
    # Under the delay objective these two take the place of `bound`, which is then None.
    delay: float | None = None  # the mean over requests on idle links, in seconds
    delay_bound: float | None = None  # a proven lower bound on delay
    # These two are set under a limit on the links.
    peak_utilisation: float | None = None  # of the busiest link and direction, at the problem's rates
    # Links x 2, forward and backward: the objective gained by one more bit/s of bandwidth.
    link_prices: Floats | None = field(default=None, repr=False)

    @property
    def is_whole(self) -> bool:
        """Whether no item is stored or served in parts."""
        whole_routes = self.routes is None or (self.routes.parts == 1).all()
        return bool(whole_routes and ((self.stored == 0) | (self.stored == 1)).all())
