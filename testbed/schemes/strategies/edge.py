"""Edge caching: each station caches for its own users, and its misses go to the origin."""

from testbed.schemes.online import StrategyScheme
from testbed.schemes.policies import lru

SCHEME = StrategyScheme(name="edge", summary="each station caches for itself", eviction=lru.SCHEME.eviction)
