"""The baseline placements, and caches at nodes without users."""

import numpy as np
import pytest

import cellcache
from cellcache import InputError

SMALL = {"topology.size": 4, "workload.items": 60, "workload.requests": 500, "cache.capacity": "100 MB"}
SMALL["workload.warmup"] = 400
WITH_A_HUB = SMALL | {"topology.caches": ["hub"]}


def test_most_popular_takes_each_caches_favourites_that_fit():
    rates, far = [[9, 5, 3, 1, 0], [0, 0, 0, 0, 0]], [[0, 1, 9], [1, 0, 9]]
    problem = cellcache.make_problem(rates, sizes=[4, 7, 2, 3, 1], capacities=[10, 11], hops=far)
    assert cellcache.solve(problem, "most-popular").stored.tolist() == [[1, 0, 1, 1, 0], [1, 1, 0, 0, 0]]


def test_random_placement_fills_the_caches_evenly_and_follows_the_seed():
    problem = cellcache.make_problem(np.ones((400, 10)), 1, 3, np.ones((400, 401)) - np.eye(400, 401))
    stored = cellcache.solve(problem, "random-placement").stored
    assert set(stored.sum(axis=1)) == {3} and stored.mean(axis=0) == pytest.approx(0.3, abs=0.08)
    trace = {"station": ["s1"] * 200, "item": range(200), "size": range(1000, 1200)}
    settings = [{"topology.size": 1, "cache.capacity": 50_000, "seed": seed} for seed in (1, 2, 1)]
    runs = [cellcache.simulate(None, "random-placement", each, requests=trace) for each in settings]
    first, other, again = (run.table()["mean_hops"].item() for run in runs)
    assert first == again != other and not runs[0].warnings


def test_a_cache_without_users_changes_no_request_and_serves_every_kind_of_scheme():
    names = ["lru", "lce", "hash", "nearest-lcd", "greedy", "most-popular"]
    plain, with_hub = (cellcache.simulate(None, names, settings) for settings in (SMALL, WITH_A_HUB))
    assert plain.requests("lru").equals(with_hub.requests("lru"))
    before, after = plain.table()["mean_hops"], with_hub.table()["mean_hops"]
    assert before["lce"] == before["lru"] == after["lru"] and (after < before)[1:].all()
    assert with_hub.to_dict()["network"]["without_users"] == ["hub"]
    assert "4 stations and 1 cache without users" in str(with_hub)


def test_a_listed_cache_is_no_station_by_default():
    network = cellcache.load_problem(None, SMALL | {"topology.kind": "ring", "topology.caches": "s2"})
    assert network.stations == ("s1", "s3", "s4", "s2") and not network.rates[-1].any()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"topology.caches": "hob"}, "topology.caches: .*'hob'"),
        ({"topology.caches": "hub,hub"}, "listed twice"),
        ({"topology.caches": "s1", "topology.stations": "s1,s2"}, "has a cache already"),
        ({"topology.caches": "s1,s2,s3,s4"}, "no station with users"),
    ],
)
def test_caches_that_cannot_be_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        cellcache.load_problem(None, SMALL | settings)


def test_the_default_warm_up_fills_a_large_cache_without_users():
    settings = {
        "topology.size": 4,
        "topology.caches": "hub",
        "cache.capacity": {"default": 0, "hub": "20 GB"},
    }
    warm, warmer = (
        cellcache.simulate(None, "lce", settings | more).table().mean_hops.item()
        for more in ({}, {"workload.warmup": 100_000})
    )
    assert warm == pytest.approx(warmer, rel=0.005) and warm < 12


def test_a_cache_without_users_needs_no_rewards():
    rewards = {"rewards.local": {f"s{number}": 9 for number in range(1, 5)}, "rewards.peer": 5}
    assert cellcache.load_problem(None, WITH_A_HUB | rewards).rewards[0].tolist() == [9, 5, 5, 5, 5, 0]
