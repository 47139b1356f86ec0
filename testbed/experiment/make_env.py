"""`make_env`, which can be imported without Gymnasium."""

from __future__ import annotations

import logging
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from testbed.errors import CellcacheError
from testbed.experiment.calls import File, scenario_path
from testbed.model.progress import Progress, WarningRecorder
from testbed.scenario.build import build_instance
from testbed.scenario.load import Overrides, load_scenario, with_arguments

if TYPE_CHECKING:
    from testbed.experiment.environment import CachingEnv


def make_env(
    scenario: File | None = None,
    settings: Overrides | None = None,
    *,
    topology: Any = None,
    requests: Any = None,
) -> CachingEnv:
    """The scenario as a Gymnasium environment, one step a period. The arguments are those of `simulate`."""
    if find_spec("gymnasium") is None:
        raise CellcacheError('make_env needs Gymnasium: run `pip install ".[gym]"` in the checkout')
    from gymnasium.envs.registration import EnvSpec

    from testbed.experiment.environment import CachingEnv

    heard = WarningRecorder(Progress())
    settled = load_scenario(scenario_path(scenario), with_arguments(settings, topology, requests))
    instance = build_instance(settled, heard)
    if settled.events:
        heard.warn("the environment ignores the scenario's events; `cellcache run` carries them out")
    for line in heard.warnings:
        logging.getLogger("cellcache").warning(line)
    env = CachingEnv(instance)
    # With a spec, Gymnasium can make further copies, as its checker and vector environments do.
    env.spec = EnvSpec(
        "cellcache/Caching-v0", f"{CachingEnv.__module__}:CachingEnv", kwargs={"instance": instance}
    )
    return env
