"""`adaptive`: its two ways of running, what it may know, what it moves, and how well it learns."""

from dataclasses import replace

import numpy as np
import pytest

import cellcache
from testbed.experiment.plans import make_plan
from testbed.model.demand import Requests
from testbed.model.network import UNREACHABLE
from testbed.model.progress import Progress
from testbed.simulation.compiled.adaptive import Learner
from testbed.simulation.compiled.demand_estimate import weighted_rate
from testbed.simulation.cooperating_caches import CooperatingCaches
from testbed.simulation.predict import predict
from tests.simulation.small import line_instance, random_instance, rows_of
from tests.workload.test_synthetic import workload

SMALL = {
    "topology.size": 6,
    "cache.capacity": "600 MB",
    "workload": {"items": 1000, "warmup": 40_000, "requests": 20_000},
}
RIVALS = [
    "nearest-once+s3fifo",
    "nearest-once+arc",
    "nearest-once+lfu",
    "nearest-once",
    "hash+gdsf",
    "lcd+lfu",
]


def planned(instance):
    return make_plan(instance, "adaptive", Progress())


def simulated(instance):
    return rows_of(predict(instance, planned(instance)))


@pytest.mark.parametrize("seed", range(10))
def test_the_twin_equals_the_class(seed):
    instance = random_instance(seed, requests=800)
    plan = planned(instance)
    by_class = replace(plan, strategy=replace(plan.strategy, twin=None))
    assert rows_of(predict(instance, by_class)) == simulated(instance)


@pytest.mark.parametrize("seed", range(10))
def test_it_knows_nothing_of_the_future(seed):
    instance, cut = random_instance(seed), 20 + 30 * seed
    past, draw = instance.workload.requests.take(slice(cut)), np.random.default_rng(seed)
    expected = [row for row in simulated(instance) if row[0] < cut]
    seen = np.union1d(instance.workload.warmup.items, past.items)
    # The rates, the later requests, and the number and sizes of the items not yet requested all change.
    for count, later in ((seen.max() + 1, 0), (500, 3000)):
        sizes = draw.integers(1, 200, count)
        sizes[seen] = instance.problem.sizes[seen]
        rates = draw.random((len(instance.network.stations), count))
        catalogue = {"sizes": sizes, "rates": rates, "items": tuple(map(str, range(count)))}
        future = Requests(np.zeros(later, np.int32), draw.integers(count, size=later, dtype=np.int32))
        other = replace(
            instance,
            workload=replace(instance.workload, requests=past.followed_by(future), **catalogue),
            problem=replace(instance.problem, **catalogue),
        )
        assert [row for row in simulated(other) if row[0] < cut] == expected


@pytest.mark.parametrize("seed", range(10))
def test_bytes_take_a_shortest_way_from_the_nearest_copy(seed):
    instance = random_instance(seed, requests=400)
    hops, requests = instance.network.hops, instance.workload.requests
    caches = CooperatingCaches(instance, planned(instance))
    for station, item in zip(requests.stations.tolist(), requests.items.tolist(), strict=True):
        holders = [number for number, cache in enumerate(caches.caches) if item in cache.sizes]
        server, stops = caches.request(station, item)
        way = [server, *(stop[0] for stop in stops), station]
        assert hops[way[1:], way[:-1]].sum() == hops[station, [*holders, -1]].min()


@pytest.mark.parametrize("seed", range(6))
def test_it_follows_failures(seed):
    instance, draw = random_instance(seed, requests=900), np.random.default_rng(seed)
    network, requests = instance.network, instance.workload.requests
    caches, down = CooperatingCaches(instance, planned(instance)), []
    for number, (station, item) in enumerate(zip(requests.stations.data, requests.items.data, strict=True)):
        if number % 60 == 59:
            links = [
                replace(link, hops=UNREACHABLE) if draw.random() < 0.2 else link for link in network.links
            ]
            backhaul = replace(network.backhaul, links=tuple(links[:-1]))
            down = np.flatnonzero(draw.random(len(caches.caches)) < 0.3).tolist()
            caches.set_outages(replace(network, backhaul=backhaul, uplink=links[-1]), down)
        if station not in down:
            _, stops = caches.request(station, item)
            believed = caches._strategy.learner.copies.places > 0
            for cache, contents in enumerate(caches.caches):
                assert set(np.flatnonzero(believed[:, cache])) == set(contents.sizes)
            assert all(kept for _, kept, _ in stops)


def test_a_cache_that_is_down_keeps_no_other_from_taking_the_copy():
    instance = line_instance([1] * 3, [0, 3, 3, 0], [])
    caches = CooperatingCaches(instance, planned(instance))
    caches.set_outages(instance.network, [2])
    assert [caches.request(3, 0)[0] for _ in range(2)] == [4, 1]
    caches.set_outages(instance.network, [])
    assert [caches.request(3, 0)[0] for _ in range(2)] == [1, 2]


def test_it_passes_the_checks_for_a_users_scheme():
    assert cellcache.check_scheme("adaptive") is None
    with pytest.raises(cellcache.InputError, match="takes no policy"):
        cellcache.simulate(None, "adaptive+lfu")


def test_forecasts_approach_the_true_rates():
    made = workload(stations=3, items=40, requests=100_000, warmup=0)
    learner = Learner(made.sizes, [10**8] * 3, 1 - np.eye(3, 4))
    straight = np.repeat(np.arange(4, dtype=np.int32), 3).reshape(4, 3)
    learner.replay(made.requests.stations, made.requests.items, straight)
    forecasts = [[weighted_rate(learner.estimate, item, only) for item in range(40)] for only in np.eye(3)]
    assert np.abs(forecasts - made.rates / made.rates.sum()).sum() < 0.1


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"workload.drift": 1},
        {"workload.lifetime": "3h", "workload.daily_cycle": 0.8, "cache.capacity": "100 MB"},
        {"topology.kind": "ring"},
        {"topology.caches": ["hub"]},
        {"workload.item_size": ("1 kB", "100 MB")},
    ],
    ids=str,
)
def test_it_beats_the_best_fixed_rules(settings):
    hops = cellcache.simulate(None, ["adaptive", *RIVALS], SMALL | settings).table()["mean_hops"]
    assert hops["adaptive"] < hops[RIVALS].min()


def test_it_comes_near_the_placement_that_knows_the_rates():
    hops = cellcache.simulate(None, ["adaptive", "ip"], SMALL).table()["mean_hops"]
    assert hops["adaptive"] < 1.05 * hops["ip"]
