"""Algorithm 1 of Khreishah and Chakareski, as published."""

from testbed.schemes.static import SolverScheme

SCHEME = SolverScheme(
    name="fptas-paper",
    summary="the paper's Algorithm 1, for small instances",
    released_first=True,
    solver="testbed.placement.solvers.fptas_paper:solve_fptas_paper",
    certifies="saving",
)
