"""Hit ratios, hops, rewards and timelines, against sums made by hand or by a plain loop."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.experiment.plans import make_plan
from testbed.model.outcome import Transfers
from testbed.model.progress import Progress
from testbed.results.summary import describe_outcome
from tests.results.measured import measured, simulated
from tests.simulation.small import line_instance, online, placed

# s0 holds item 0. Its own request is local, s1's crosses 1 hop, and s1's for item 1 crosses 11.
INSTANCE = line_instance([1000, 2000], [1000, 0], [(0, 0), (1, 0), (1, 1)])
MINE = placed([[1, 0], [0, 0]])
RATIOS = ("hit_ratio", "local_hit_ratio", "byte_hit_ratio", "mean_hops")


def figures(instance, outcome, keys=RATIOS):
    scheme = describe_outcome(instance, outcome)
    return [scheme[key] for key in keys]


def rewarded(instance, rewards):
    return replace(instance, problem=replace(instance.problem, rewards=np.array(rewards, float)))


def test_ratios_by_hand():
    assert figures(INSTANCE, simulated(INSTANCE, MINE)) == pytest.approx([2 / 3, 1 / 3, 0.5, 23 / 4])
    assert figures(INSTANCE, simulated(INSTANCE, MINE), ["reward"]) == [None]


def test_a_request_with_one_chunk_from_the_origin_is_no_hit_but_earns_in_proportion():
    instance = rewarded(line_instance([3200], [3100], [(0, 0)]), [[10, 2]])
    outcome = simulated(instance, placed([[31 / 32]], 32))
    assert figures(instance, outcome, [*RATIOS, "reward"]) == pytest.approx([0, 0, 31 / 32, 10 / 32, 9.75])


def test_a_miss_that_a_home_relays_earns_the_origins_reward():
    instance = rewarded(line_instance([100], [100, 0], [(1, 0), (1, 0), (0, 0)]), [[9, 8, 1], [6, 10, 2]])
    outcome = simulated(instance, online("lru", homes=np.zeros(1, np.int32)))
    assert figures(instance, outcome, [*RATIOS, "reward"]) == pytest.approx(
        [2 / 3, 1 / 3, 2 / 3, 4, 2 + 6 + 9]
    )


def test_a_failed_request_is_no_hit_earns_nothing_and_adds_no_bytes_to_divide_by():
    instance = rewarded(INSTANCE, [[9, 8, 1], [6, 10, 2]])
    first_two = Transfers(
        np.arange(2), np.zeros(2, np.int32), np.arange(2, dtype=np.int32), np.full(2, 1000.0)
    )
    outcome = measured(
        instance, MINE, delivered=first_two, succeeded=np.array([True, True, False]), stranded=1
    )
    assert figures(instance, outcome, [*RATIOS, "reward"]) == pytest.approx([2 / 3, 1 / 3, 0.5, 0.5, 9 + 6])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 1500), st.integers(0, 99), st.sampled_from(["lru", "hash"]))
def test_the_timeline_is_a_plain_count_over_each_window(count, seed, scheme):
    generator = np.random.default_rng(seed)
    sizes = generator.integers(1, 9, 6).tolist()
    pairs = np.column_stack([generator.integers(0, 3, count), generator.integers(0, 6, count)]).tolist()
    instance = line_instance(sizes, [10, 8, 12], pairs)
    outcome = simulated(instance, make_plan(instance, scheme, Progress()))
    missed, costs, rows = set(), [0] * count, outcome.predicted
    for request, source, target, size in zip(
        rows.requests, rows.sources, rows.targets, rows.sizes, strict=True
    ):
        missed |= {request} if source == 3 else set()
        costs[request] += size * (10 + target if source == 3 else abs(source - target))
    result = describe_outcome(instance, outcome)
    timeline = result["timeline"]
    assert result["hit_ratio"] == pytest.approx(1 - len(missed) / count)
    assert np.cumsum([0, *timeline["requests"]]).tolist() == [*timeline["first_request"], count]
    for window, (first, length) in enumerate(
        zip(timeline["first_request"], timeline["requests"], strict=True)
    ):
        numbers = range(first, first + length)
        asked = sum(sizes[pairs[number][1]] for number in numbers)
        assert timeline["hit_ratio"][window] == pytest.approx(1 - len(missed.intersection(numbers)) / length)
        assert timeline["mean_hops"][window] == pytest.approx(sum(costs[first : first + length]) / asked)


def test_a_detour_round_a_dead_link_is_in_the_timeline_too():
    scheme = describe_outcome(INSTANCE, measured(INSTANCE, MINE, detours=np.array([0.0, 3000, 0])))
    assert (scheme["mean_hops"], scheme["timeline"]["mean_hops"]) == (26 / 4, [0, 4, 11])
