"""Profit-scaled knapsacks under cache prices, until the bound certifies 1 - epsilon of the best saving."""

from testbed.schemes.scheme import Look
from testbed.schemes.static import SolverScheme

SCHEME = SolverScheme(
    name="fptas",
    summary="a certified share of the best saving",
    look=Look("#9161dd", dashes=(1, 2)),
    released_first=True,
    solver="testbed.placement.solvers.fptas:solve_fptas",
    certifies="saving",
)
