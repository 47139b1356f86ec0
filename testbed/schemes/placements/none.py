"""Empty caches, so that the origin serves everything."""

from testbed.schemes.scheme import Look
from testbed.schemes.static import SolverScheme

SCHEME = SolverScheme(
    name="none",
    summary="empty caches",
    look=Look("#b3bbc9"),
    released_first=True,
    solver=None,
)
