"""Non-collaborative caching: each station solves its own knapsack, and its misses go to the origin."""

from testbed.schemes.scheme import Look
from testbed.schemes.static import SolverScheme

SCHEME = SolverScheme(
    name="local",
    summary="the best placement with no help from peers",
    label="non-collaborative (local)",
    look=Look("#e8862a", marker="^"),
    released_first=True,
    solver="testbed.placement.solvers.local:solve_local",
    collaborative=False,
)
