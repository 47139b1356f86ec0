"""The greedy placement of FemtoCaching (Golrezaei and others, INFOCOM 2012)."""

from testbed.schemes.scheme import Look
from testbed.schemes.static import SolverScheme

SCHEME = SolverScheme(
    name="greedy",
    summary="always adds the copy that saves most",
    look=Look("#1fb0cf", dashes=(4, 2)),
    released_first=True,
    solver="testbed.placement.solvers.greedy:solve_greedy",
)
