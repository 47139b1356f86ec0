"""The flow-level model, against queueing formulas and a plain simulation in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

import cellcache
from testbed.results.latency import disagreement
from testbed.simulation import latency
from testbed.simulation.fair_sharing import finish_times
from testbed.workload.timing import arrival_times

ONE_LINK = {"topology.size": 1, "topology.origin_bandwidth": "8 Mbit/s", "cache.capacity": 0}
LINE = {"topology.kind": "line", "topology.size": 3, "topology.gateway": "s1", "cache.capacity": "10 MB"}
LINE |= {"topology.bandwidth": "8 Mbit/s", "topology.delay": "1 ms", "topology.origin_delay": "10 ms"}


def finishes(flows, routes, bandwidths, most_work=1e9):
    starts, bits, which = (np.array(column) for column in zip(*flows, strict=True))
    firsts, crossed = np.cumsum([0, *map(len, routes)]), np.concatenate(routes)
    return finish_times(
        starts * 1.0, bits * 1.0, which, firsts, crossed, np.array(bandwidths, float), most_work
    )


def plain_finishes(flows, routes, bandwidths):
    """All rates rise together, and a flow's stops when one of its links is full."""
    left, done, now = {}, {}, Fraction(0)
    while len(done) < len(flows):
        left |= {n: Fraction(f[1]) for n, f in enumerate(flows) if f[0] <= now and n not in left | done}
        rates, rising = dict.fromkeys(left, Fraction(0)), set(left)
        while rising:
            on = [[n for n in left if link in routes[flows[n][2]]] for link in range(len(bandwidths))]
            spare = [
                bandwidth - sum(rates[n] for n in users)
                for bandwidth, users in zip(bandwidths, on, strict=True)
            ]
            rising -= {n for room, users in zip(spare, on, strict=True) if not room for n in users}
            steps = [
                Fraction(room) / len(rising & set(users))
                for room, users in zip(spare, on, strict=True)
                if rising & set(users)
            ]
            rates |= {n: rates[n] + min(steps) for n in rising}
        step = min([left[n] / rates[n] for n in left] + [flow[0] - now for flow in flows if flow[0] > now])
        now, left = now + step, {n: bits - rates[n] * step for n, bits in left.items()}
        done |= {n: now for n, bits in left.items() if not bits}
        left = {n: bits for n, bits in left.items() if bits}
    return [float(done[n]) for n in range(len(flows))]


@pytest.mark.parametrize("seed", range(25))
def test_flows_finish_as_max_min_fairness_has_it(seed):
    draw = np.random.default_rng(seed)
    routes = [sorted(draw.choice(4, draw.integers(1, 4), replace=False).tolist()) for _ in range(5)]
    flows = sorted(draw.integers((0, 1, 0), (12, 30, 5), (14, 3)).tolist())
    bandwidths = draw.integers(1, 9, 4).tolist()
    assert finishes(flows, routes, bandwidths) == pytest.approx(plain_finishes(flows, routes, bandwidths))


@pytest.mark.parametrize("load", [0.3, 0.7])
@pytest.mark.parametrize("sizes", ["10 kB", ("1 kB", "19 kB")])
def test_one_link_is_a_processor_sharing_queue(load, sizes):
    """Whatever the sizes, a request takes its idle time over (1 - load) on average (Kleinrock, 1967)."""
    workload = {
        "items": 2000,
        "zipf": 0,
        "item_size": sizes,
        "requests": 150_000,
        "warmup": 0,
        "rate": 100 * load,
    }
    result = cellcache.simulate(None, "none", ONE_LINK | {"workload": workload})
    busy, requests = result.table().peak_utilisation.item(), result.requests("none")
    assert busy == pytest.approx(load, rel=0.03)
    for _, half in requests.groupby(requests["bytes"] > 10_000):
        assert half.latency_seconds.mean() == pytest.approx(half["bytes"].mean() / 1e6 / (1 - busy), rel=0.04)


def latencies(scheme, rows, **settings):
    times, stations, items = zip(*rows, strict=True)
    requests = {"time": times, "station": stations, "item": items, "size": [1_000_000] * len(rows)}
    result = cellcache.simulate(None, {"it": scheme}, LINE | settings, requests=requests)
    return result.requests("it").latency_seconds.tolist(), result


def test_a_request_takes_two_round_trips_and_its_size_over_the_bottleneck():
    rows = [(0, "s3", "x"), (10, "s3", "x"), (20, "s2", "x"), (30, "s1", "y")]
    assert latencies("nearest", rows)[0] == pytest.approx([1.048, 0, 1.004, 0.04])
    assert latencies("lce", rows)[0] == pytest.approx([1.048, 0, 0, 0.04])  # relaying adds nothing


def test_shares_travel_side_by_side():
    halves = np.array([[0.5], [0], [0.5]])
    assert latencies(halves, [(0, "s2", "x"), (10, "s1", "x")])[0] == pytest.approx([0.504, 0.508])


def test_overload_and_what_the_model_leaves_out_are_said():
    _, result = latencies(
        "none", [(0, "s3", "x"), (0.5, "s3", "y"), (1, "s2", "z")], **{"topology.loss": 0.01}
    )
    overload, loss = result.warnings[-2:]
    assert (
        "from 's1' to 's2' is overloaded, at 300% of its 8.00 Mbit/s (the worst of 2)" in overload
        and "loss" in loss
    )
    links = result.links("it").set_index(["source", "target"]).utilisation
    assert (links["s2", "s3"], links["s3", "s2"]) == (2, 0) and np.isnan(links["origin", "s1"])


def test_the_model_gives_up_rather_than_take_hours(monkeypatch):
    monkeypatch.setattr(latency, "_STEPS_ANYWAY", -1e9)
    result = cellcache.simulate(None, "none", ONE_LINK | {"workload.items": 9, "workload.rate": 0.01})
    assert "too many routes" in result.warnings[0] and result.table().latency_p50_seconds.isna().all()


def test_a_scenario_without_a_pace_has_neither_figure():
    row = cellcache.simulate(None, "none", ONE_LINK | {"workload.items": 9}).table()
    assert row[["peak_utilisation", "latency_p50_seconds"]].isna().all(axis=None)


def test_a_rate_changes_no_request_and_scales_the_demand():
    plain, paced = (
        {"workload.items": 50, "cache.capacity": "90 MB"} | rate for rate in ({}, {"workload.rate": 7})
    )
    assert cellcache.load_problem(None, paced).rates.sum() == pytest.approx(7)
    assert (
        cellcache.simulate(None, "lru", plain)
        .requests()
        .equals(cellcache.simulate(None, "lru", paced).requests())
    )
    with pytest.raises(cellcache.InputError, match="each sets the pace"):
        cellcache.load_problem(None, paced | {"workload.duration": "1h"})


def test_a_rate_stretches_a_traces_times():
    rows = [(0, "s2", "x"), (100, "s2", "y"), (101, "s2", "z"), (400, "s2", "w")]
    assert latencies("none", rows)[0] == pytest.approx([1.044] * 4)
    assert latencies("none", rows, **{"workload.rate": 0.02})[0] == pytest.approx(
        [1.044, 1.544, 1.544, 1.044]
    )


def test_a_coarse_clock_makes_no_queue():
    assert arrival_times(np.array([5.0, 5, 6, 4, 6, 6, 9])).tolist() == [0, 0.5, 1, 1.25, 1.5, 1.75, 4]


def test_two_logs_of_one_period_end_to_end_are_noticed():
    times = [*range(100), *range(100)]
    requests = {"time": times, "station": ["s2"] * 100 + ["s3"] * 100, "item": range(200), "size": [9] * 200}
    assert "not in order of time" in cellcache.simulate(None, "none", LINE, requests=requests).warnings[0]


def test_the_delay_objective_is_shown_and_doubts_an_origin_that_takes_no_time():
    settings = LINE | {"workload.items": 9, "workload.item_size": "4 MB", "solver.objective": "delay"}
    near, far = (
        cellcache.simulate(None, "ip", settings | more) for more in ({"topology.origin_delay": None}, {})
    )
    assert "set topology.origin_delay" in near.warnings[0] and not far.warnings
    assert "mean delay at the" in str(far) and "least mean delay on idle links" in far._repr_html_()


def test_a_lab_that_is_much_slower_than_the_model_is_warned_of():
    def figures(p50, p95, of_links=((0, 1),)):
        return {"p50": p50, "p95": p95, "set_by_links": of_links}

    model = figures(1, 2)
    assert "p95 is 30% above" in disagreement(model, figures(1.1, 2.6))
    assert not disagreement(model, figures(1.1, 2.4)) and not disagreement(model, figures(9, 2, [(0.9, 1)]))
