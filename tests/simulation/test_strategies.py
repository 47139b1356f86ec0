"""Strategies and policies: against their definitions, and each compiled twin against its class."""

from dataclasses import replace
from functools import cache, partial
from random import Random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.experiment.plans import make_plan
from testbed.model.plan import OnlinePlan, StrategyPlan
from testbed.model.progress import Progress
from testbed.model.recipe import Recipe
from testbed.model.settings import Scenario
from testbed.schemes.online import PolicyScheme, StrategyScheme
from testbed.schemes.registry import built_in
from testbed.simulation.predict import predict
from tests.simulation.small import line_instance, random_instance, rows_of

POLICIES = [name for name, each in built_in().items() if isinstance(each, PolicyScheme)]
STRATEGIES = [
    name for name, each in built_in().items() if isinstance(each, StrategyScheme) and each.takes_policy
]
COMBINATIONS = [
    f"{strategy}+{policy}"
    for strategy in STRATEGIES
    for policy in POLICIES
    if built_in()[strategy].homes or not built_in()[policy].knows_future
]


def simulated(instance, scheme):
    return rows_of(predict(instance, make_plan(instance, scheme, Progress())))


def hits(policy, items, capacity, sizes=None, **parameters):
    sizes, scenario = sizes or [1] * (max(items) + 1), Scenario(parameters=parameters)
    instance = line_instance(sizes, [capacity], [(0, item) for item in items], scenario=scenario)
    return [source == 0 for _, source, _, _ in simulated(instance, policy)]


@pytest.mark.parametrize("scheme", COMBINATIONS)
def test_each_twin_equals_its_classes(scheme):
    for seed in range(6):
        parameters = {"small_share": 0.4, "step_by_size": True, "time_window": 2.5} if seed % 2 else {}
        instance = random_instance(seed, scenario=Scenario(seed=seed, parameters=parameters))
        plan = make_plan(instance, scheme, Progress())
        compiled = rows_of(predict(instance, plan))
        plain = replace(plan, eviction=replace(plan.eviction, twin=None))
        assert rows_of(predict(instance, plain)) == compiled, seed
        if isinstance(plan, OnlinePlan):  # the strategy's class does the same as caches that run apart
            strategy = Recipe(built_in()[scheme.partition("+")[0]].strategy.code)
            assert rows_of(predict(instance, StrategyPlan("", plan.eviction, strategy))) == compiled, seed


def by_definition(instance, strategy):
    """Each request's server and byte-hops, from networkx's paths and lists kept in the order of use."""
    network, sizes, count = instance.network, instance.problem.sizes, len(instance.network.stations)
    graph = nx.Graph()
    graph.add_weighted_edges_from((link.source, link.target, link.hops) for link in network.links)
    places, held = [*network.stations, "origin"], [[] for _ in range(count)]
    order = {node: number for number, node in enumerate([*network.backhaul.nodes, "origin"])}

    @cache
    def way(station, source):
        paths = nx.all_shortest_paths(graph, places[station], places[source], "weight")
        path = min(paths, key=lambda path: [order[node] for node in path])
        return [places.index(node) for node in path if node in places], nx.path_weight(graph, path, "weight")

    requests, outcomes = instance.workload.warmup.followed_by(instance.workload.requests), []
    for station, item in zip(requests.stations.tolist(), requests.items.tolist(), strict=True):
        holders = [*(cache for cache in range(count) if item in held[cache]), count]
        if strategy.startswith("nearest"):
            server = min(holders, key=lambda source: way(station, source)[1])
        else:
            server = next(cache for cache in way(station, count)[0] if cache in holders)
        below = way(station, server)[0][-2::-1] if server != station else []
        keepers = {
            "lce": below,
            "lcd": below[:1],
            "nearest": below[-1:],
            "once": below[-1:] * (server == count),
        }
        for cache_ in [*[server] * (server < count), *keepers[strategy.rpartition("-")[2]]]:
            if sizes[item] <= instance.problem.capacities[cache_]:
                held[cache_] = [*(other for other in held[cache_] if other != item), item]
                while sizes[held[cache_]].sum() > instance.problem.capacities[cache_]:
                    del held[cache_][0]
        outcomes.append((server, sizes[item] * way(station, server)[1]))
    return outcomes[len(instance.workload.warmup) :]


@pytest.mark.parametrize("strategy", ["lce", "lcd", "nearest", "nearest-once", "nearest-lce", "nearest-lcd"])
@pytest.mark.parametrize("seed", range(8))
def test_strategies_follow_their_definitions(strategy, seed):
    instance = random_instance(seed, requests=300)
    outcomes = {}
    for request, source, target, size in simulated(instance, strategy):
        server, byte_hops = outcomes.get(request, (source, 0))
        outcomes[request] = server, byte_hops + size * instance.network.hops[target, source]
    assert list(outcomes.values()) == by_definition(instance, strategy)


def test_probcache_keeps_copies_as_often_as_its_formula_says():
    count = 6000  # each item is asked for once, from the end of a line of three equal caches
    instance = line_instance([1] * count, [count] * 3, [(2, item) for item in range(count)])
    instance = replace(instance, scenario=Scenario(parameters={"time_window": 4}))
    plan = make_plan(instance, "probcache", Progress())
    stops = np.bincount(predict(instance, plan).targets) / count
    assert stops[:2] == pytest.approx([3 / 4 * (1 / 3) ** 3, 3 / 4 * (2 / 3) ** 3], abs=0.015)
    again = instance.workload.requests.followed_by(instance.workload.requests)
    second = predict(instance, plan, again)
    assert np.count_nonzero((second.sources == 2) & (second.targets == 2)) / count == pytest.approx(
        0.5, abs=0.02
    )


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 4), min_size=1, max_size=14), st.integers(1, 3))
def test_no_order_of_evictions_beats_belady_on_items_of_one_size(items, capacity):
    @cache
    def most_hits(done, held):
        if done == len(items):
            return 0
        if (item := items[done]) in held:
            return 1 + most_hits(done + 1, held)
        after = [held] if len(held) < capacity else [held - {victim} for victim in held]
        return max(most_hits(done + 1, each | {item}) for each in after)

    assert sum(hits("belady", items, capacity)) == most_hits(0, frozenset())


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 7), min_size=1, max_size=80), st.integers(1, 5))
def test_sieve_follows_the_papers_algorithm(items, capacity):
    queue, visited, hand, expected = [], set(), 0, []
    for item in items:
        expected.append(item in queue)
        if item in queue:
            visited.add(item)
            continue
        if len(queue) == capacity:
            while queue[hand] in visited:
                visited.remove(queue[hand])
                hand = (hand + 1) % capacity
            del queue[hand]
            hand = hand if hand < len(queue) else 0
        queue.append(item)
    assert hits("sieve", items, capacity) == expected


@pytest.mark.parametrize("policy", ["sieve", "s3fifo", "arc", "gdsf"])
def test_a_scan_does_not_flush_the_popular_items(policy):
    popular = list(range(10))
    items = [*popular * 12, *range(10, 70), *popular]
    assert all(hits(policy, items, 40)[-10:]) and not any(hits("lru", items, 40)[-10:])


def test_gdsf_prefers_small_items_and_forgets_old_hits():
    ask = partial(hits, "gdsf", capacity=10, sizes=[2, 8, 3])
    assert ask([0, 1, 2, 0])[-1] and not ask([0, 1, 2, 1])[-1]
    assert ask([0, 2, 1, 0, 2, 1])[3:] == [True, True, False]  # the large newcomer is its own victim
    assert hits("gdsf", [0, 0, 0, 1, 2, 0], 2)[-1] and not hits("gdsf", [0, 0, 0, *range(1, 9), 0], 2)[-1]


def test_random_eviction_hits_as_often_as_the_cache_is_large():
    items = np.random.default_rng(1).integers(0, 50, 20_000).tolist()
    assert np.mean(hits("random", items, 10)) == pytest.approx(0.2, abs=0.01)
    assert np.mean(hits("random", list(range(11)) * 300, 10)) > 0.2 and not any(
        hits("lru", list(range(11)) * 9, 10)
    )


def drifting_trace():
    """Popular items that shift, with sizes over three orders of magnitude."""
    draw = Random(13)
    sizes = [int(10 ** (2 + 3 * draw.random() ** 2)) for _ in range(2200)]
    return [int(2000 * draw.random() ** 4) + number // 1000 * 10 for number in range(20_000)], sizes


# The misses that libCacheSim 0.3.5 counts on that trace, with its defaults, in caches of 0.3 and 3 MB.
LIBCACHESIM = {
    "lfu": [14738, 8961],
    "sieve": [13919, 8556],
    "s3fifo": [12111, 8343],
    "arc": [13533, 8345],
    "gdsf": [8324, 3734],
    "belady": [11544, 5248],
}


@pytest.mark.parametrize("policy", LIBCACHESIM)
def test_misses_equal_libcachesims(policy):
    items, sizes = drifting_trace()
    misses = [hits(policy, items, capacity, sizes).count(False) for capacity in (300_000, 3_000_000)]
    assert misses == LIBCACHESIM[policy]
