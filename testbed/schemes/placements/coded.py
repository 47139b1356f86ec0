"""The linear program of Khreishah and Chakareski: parts of items, delivered as coded chunks."""

from testbed.schemes.routed import RoutingScheme
from testbed.schemes.scheme import Look

SCHEME = RoutingScheme(
    name="coded",
    summary="the linear program, with erasure-coded parts",
    label="collaborative, coded",
    look=Look("#0b8f6d", marker="x", dashes=(3, 2)),
    released_first=True,
    solver="testbed.placement.solvers.coded:solve_coded",
    fractional=True,
)
