"""Savings, winners and means exist only between schemes that did the same work."""

import json
from dataclasses import replace

import numpy as np
import pytest

from testbed.report.run_page import run_page
from testbed.report.study_findings import shown_rows
from testbed.report.table import run_text
from testbed.results.comparison import UNLIKE_WARNING, leaders
from testbed.results.intervals import summarise
from testbed.results.metrics import comparable_metrics
from testbed.results.record import add_scheme, new_result
from testbed.results.request_totals import RequestTotals
from testbed.results.stored import upgraded
from tests.report.test_formats import RESULT as FIRST_RELEASE
from tests.results.measured import measured, simulated
from tests.simulation.small import line_instance, online, placed

INSTANCE = line_instance([1000, 2000], [1000, 0], [(0, 0), (1, 0), (1, 1), (1, 1)])
MINE, LRU = placed([[1, 0], [0, 0]]), online("lru")


def result_of(instance, *outcomes):
    result = new_result(instance, emulated=outcomes[0].measurement is not None)
    for outcome in outcomes:
        add_scheme(result, RequestTotals(instance, outcome))
    return result | {"complete": True}


def failing(plan, *numbers):
    return measured(INSTANCE, plan, succeeded=~np.isin(np.arange(4), numbers), stranded=len(numbers))


@pytest.mark.parametrize(("theirs", "ours"), [((0, 1, 2), (2,)), ((2,), (3,)), ((), (3,))])
def test_schemes_that_failed_different_requests_are_not_ranked(theirs, ours):
    result = result_of(INSTANCE, failing(LRU, *theirs), failing(MINE, *ours))
    mine = result["schemes"]["mine"]
    assert result["valid"] and mine["saving"] is mine["baseline_saving"] is None
    assert leaders(result) == [] and result["warnings"] == [UNLIKE_WARNING]
    assert "least energy" not in run_page(result) and "1 failed" in run_page(result)
    assert "failed" in run_text(result).splitlines()[2] and "saved" not in run_text(result)
    means = comparable_metrics(result)["mine"]
    assert (means["energy_j"], means["mean_hops"], means["failed"]) == (None, None, 1)


def test_schemes_that_failed_the_same_requests_are():
    result = result_of(INSTANCE, failing(LRU, 3), failing(MINE, 3))
    assert result["schemes"]["mine"]["saving"]["total"] > 0 and leaders(result)[0] == "mine"
    assert comparable_metrics(result)["mine"]["energy_j"] and not result["warnings"]


@pytest.mark.parametrize("difference", [{"scale": 0.1}, {"problems": ["s0 lacks i0"]}])
def test_no_saving_across_scales_or_for_an_invalid_scheme(difference):
    result = result_of(INSTANCE, measured(INSTANCE, LRU), measured(INSTANCE, MINE, **difference))
    assert result["schemes"]["mine"]["saving"] is None and "mine" not in leaders(result)


def test_a_first_release_result_loses_its_unfair_saving_when_shown():
    stored = json.loads(json.dumps(FIRST_RELEASE))
    assert upgraded(stored)["schemes"]["coded"]["saving"] == stored["schemes"]["coded"]["saving"]
    stored["schemes"]["lru"]["failed"] = 7
    assert upgraded(stored)["schemes"]["coded"]["saving"] is None is not stored["schemes"]["coded"]["saving"]


def two_choices(seed, first_share, requests=2000):
    """One cache holds the first item or the second."""
    items = (np.random.default_rng(seed).random(requests) >= first_share).astype(int).tolist()
    instance = line_instance([10, 10], [10], [(0, item) for item in items])
    plans = placed([[1, 0]], name="first"), placed([[0, 1]], name="second")
    return result_of(instance, *(simulated(instance, plan) for plan in plans))


def test_equally_good_schemes_tie_about_19_times_in_20_and_a_better_one_wins():
    ties = [len(leaders(two_choices(seed, 0.5))) == 2 for seed in range(100)]
    assert 88 <= sum(ties) <= 99
    assert all(leaders(two_choices(seed, 0.57)) == ["first"] for seed in range(10))
    tied = two_choices(ties.index(True), 0.5)
    assert "tie" in run_text(tied) and "tie (within" in run_page(tied)


@pytest.mark.parametrize("requests", [20, 40])
def test_a_short_replay_neither_crowns_luck_nor_hides_a_clear_lead(requests):
    assert sum(len(leaders(two_choices(seed, 0.5, requests))) == 2 for seed in range(60)) >= 52
    assert all(leaders(two_choices(seed, 0.95, requests)) == ["first"] for seed in range(10))


def test_a_lead_below_one_percent_is_a_tie():
    instance = line_instance([10], [0], [(0, 0)] * 100)
    one = measured(instance, placed([[0]], name="one"))
    for extra, expected in ((1.005, ["one", "other"]), (1.05, ["one"])):
        wire = one.measurement.wire_byte_hops * extra
        other = measured(instance, replace(one.plan, name="other"), wire_byte_hops=wire)
        assert leaders(result_of(instance, one, other)) == expected


@pytest.mark.parametrize("of_machine", [True, False])
def test_latency_is_shown_only_where_the_links_set_it(of_machine):
    result = result_of(INSTANCE, measured(INSTANCE, MINE, shaped=not of_machine))
    assert result["schemes"]["mine"]["latency"]["p50"] == pytest.approx(0.051)
    assert ("51.0 ms" in run_text(result)) == ("share of requests answered" in run_page(result)) != of_machine


def test_each_quantile_is_shown_only_if_the_links_time_is_a_large_share_of_it():
    """Three of the four requests cross only links that are far quicker than the machine."""
    result = result_of(INSTANCE, measured(INSTANCE, MINE, link_seconds=np.array([1e-4, 1e-4, 1e-4, 0.1])))
    assert result["schemes"]["mine"]["latency"]["set_by_links"] == [[0.81, 1.0]]
    assert "100 ms" in run_text(result) and "51.0 ms" not in run_text(result)
    assert "leaves out the times that this machine set" in run_page(result)


def test_a_sweep_shows_a_latency_only_if_the_links_set_it_for_every_seed():
    def shown(*seeds):
        results = (result_of(INSTANCE, measured(INSTANCE, MINE, link_seconds=each)) for each in seeds)
        rows = shown_rows({"rows": summarise(map(comparable_metrics, results))})
        return [row["metric"] for row in rows if row["metric"].startswith("latency")]

    every, slowest = np.linspace(0.001, 0.101, 4), np.array([0, 0, 0, 0.1])
    assert shown(every, every) == [f"latency_{name}_seconds" for name in ("p50", "p99", "p95")]
    assert shown(every, slowest) == ["latency_p99_seconds", "latency_p95_seconds"]
    assert shown(every, None) == []
