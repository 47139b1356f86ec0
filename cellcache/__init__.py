"""Collaborative caching among base stations: simulate a scheme, certify the optimum, measure it on packets.

    result = cellcache.simulate("town.toml", schemes=["lru", "ip"], settings={"cache.capacity": "1 GB"})
    result.table()

This package only gathers the public names. docs/python-api.md describes them.
"""

from testbed import __version__
from testbed.api import (
    SCHEMES,
    InputError,
    Interrupted,
    Placement,
    Problem,
    evaluate,
    load_problem,
    make_problem,
    solve,
)
from testbed.errors import CellcacheError
from testbed.experiment.calls import load, run, simulate, sweep
from testbed.experiment.check_scheme import check_scheme
from testbed.experiment.make_env import make_env
from testbed.experiment.result import Result
from testbed.experiment.sweep_result import SweepResult
from testbed.model.policy import Policy
from testbed.model.strategy import Strategy
from testbed.schemes.periodic.scoring_agent import ScoringAgent

__all__ = [
    "SCHEMES",
    "CellcacheError",
    "InputError",
    "Interrupted",
    "Placement",
    "Policy",
    "Problem",
    "Result",
    "ScoringAgent",
    "Strategy",
    "SweepResult",
    "__version__",
    "check_scheme",
    "evaluate",
    "load",
    "load_problem",
    "make_env",
    "make_problem",
    "run",
    "simulate",
    "solve",
    "sweep",
]
