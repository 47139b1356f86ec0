"""The integer program of Khreishah and Chakareski: whole items, served from the nearest copy."""

from testbed.schemes.routed import RoutingScheme
from testbed.schemes.scheme import Look

SCHEME = RoutingScheme(
    name="ip",
    summary="the integer program, to a certified gap",
    label="collaborative (ip)",
    look=Look("#2f6fe4", wide=True),
    released_first=True,
    solver="testbed.placement.solvers.ip:solve_ip",
)
