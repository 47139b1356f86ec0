"""`make_env`, and its agents as schemes."""

import runpy
import sys
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import cellcache
from tests.bootstrap.support import run
from tests.conftest import ROOT

SMALL = {
    "topology.kind": "ring",
    "topology.size": 4,
    "workload.items": 30,
    "cache.capacity": "60 MB",
    "workload.drift": 1,
    "workload.requests": 650,
    "periodic.every": 100,
}
TRACE = {"workload.train": "25%", "cache.capacity": "30 MB", "periodic.every": 20}


def restless(observation):
    return observation["latest"] + 0.5 * observation["contents"] - observation["sizes"] / 4


@pytest.mark.filterwarnings("error")
def test_it_passes_gymnasiums_checker():
    check_env(cellcache.make_env(settings=SMALL))


@pytest.mark.parametrize(
    "settings",
    [
        SMALL,
        SMALL | {"rewards.local": 3, "rewards.peer": 1, "rewards.origin": 2},
        SMALL
        | {
            "workload.lifetime": "5 h",
            "periodic.every": "3 h",
            "topology.kind": "star",
            "topology.caches": "hub",
        },
        {"workload.trace": ROOT / "examples" / "town-access.log", "topology.size": 3} | TRACE,
    ],
)
def test_an_agent_costs_as_a_scheme_what_it_did_in_the_environment(settings):
    env, steps, over = cellcache.make_env(settings=settings), [], False
    observation, _ = env.reset(seed=7)
    while not over:
        observation, reward, _, over, info = env.step(restless(observation))
        assert observation in env.observation_space
        steps.append((-reward, info["moved_byte_hops"], info["hits"]))
    result = cellcache.simulate(
        None, [("periodic", cellcache.ScoringAgent(restless))], settings | {"seed": 7}
    )
    scheme, (cost, moved, hits) = result.table().loc["periodic+restless"], np.sum(steps, axis=0)
    assert (scheme["predicted_byte_hops"], scheme["moved_byte_hops"]) == (cost, moved) and moved > 0
    assert scheme["hit_ratio"] == hits / scheme["requests"]


def test_scores_fill_each_cache_best_first_and_only_above_zero():
    env = cellcache.make_env(settings=SMALL | {"workload.item_size": "25 MB"})
    env.reset()
    scores = np.zeros(env.action_space.shape)
    scores[0, [3, 9, 5]], scores[1, 20] = (0.2, 0.9, 0.5), 0.1
    assert np.argwhere(env.step(scores)[0]["contents"]).tolist() == [[0, 5], [0, 9], [1, 20]]
    contents = env.step(np.ones(scores.shape))[0]["contents"]
    assert np.argwhere(contents[:2]).tolist() == [[0, 5], [0, 9], [1, 0], [1, 20]]
    assert not env.problem.rates.any()


def test_episodes_differ_but_follow_from_the_seed():
    seeds = [
        [env.reset()[1]["seed"] for _ in range(3)]
        for env in map(partial(cellcache.make_env, None), [SMALL] * 2)
    ]
    assert seeds[0] == seeds[1] and seeds[0][0] == 1 and len(set(seeds[0])) == 3


def test_mistakes_are_explained():
    env = cellcache.make_env(settings=SMALL)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(env.action_space.sample())
    env.reset()
    for action, message in [
        ([1], r"\(4, 30\), not \(1,\)"),
        (np.full((4, 30), np.nan), "NaN"),
        (None, "array"),
    ]:
        with pytest.raises(cellcache.InputError, match=message):
            env.step(action)
    with pytest.raises(cellcache.InputError, match="the scheme 'len': an action is"):
        cellcache.simulate(None, [cellcache.ScoringAgent(len)], SMALL)


def test_only_make_env_needs_gymnasium():
    script = (
        "import sys; sys.modules['gymnasium'] = None; import cellcache\n"
        "try: cellcache.make_env()\n"
        "except cellcache.CellcacheError as error: sys.exit('[gym]' not in str(error))\n"
        "sys.exit(1)"
    )
    run(sys.executable, "-c", script, cwd=ROOT)  # It asserts that the status is 0.


@pytest.mark.slow
def test_the_example_agent_learns():
    example = runpy.run_path(str(ROOT / "examples" / "learning_agent.py"))
    env = cellcache.make_env(settings=example["SETTINGS"])
    trained = partial(example["act"], example["train"](env, rounds=5))
    ours, *others = (
        example["held_out"](env, each) for each in (trained, example["most_popular"], example["never_move"])
    )
    assert ours < 0.8 * min(others)
