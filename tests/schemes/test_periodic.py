"""Periodic schemes and hindsight in the simulator."""

import csv
import itertools
import json
import pickle

import numpy as np
import pytest

import cellcache
from cellcache import ScoringAgent
from testbed.experiment.plans import make_plan
from testbed.model.progress import Progress
from testbed.results.comparison import leaders
from testbed.results.stored import upgraded
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario, scenario_toml, with_arguments
from testbed.schemes.static import filled_in_order

DRIFTING = {
    "topology.kind": "ring",
    "topology.size": 4,
    "workload.items": 40,
    "workload.item_size": [1000, 1900],
    "cache.capacity": 9000,
    "workload.drift": 1,
    "workload.requests": 1200,
    "periodic.every": 300,
    "solver.gap": 0.05,
}
PAIR = {"topology.size": 2, "cache.capacity": 100}  # 2 hops apart, and 15 from the origin


def favourite(problem):
    return np.eye(len(problem.sizes))[problem.rates.argmax(axis=1)]


def trace(*periods, **columns):
    """Each period is a text of the items that s1 asks for, and one of those that s2 does."""
    rows = [(f"s{n + 1}", item) for period in periods for n, items in enumerate(period) for item in items]
    return {
        "station": [row[0] for row in rows],
        "item": [row[1] for row in rows],
        "size": [100] * len(rows),
        **columns,
    }


def planned(scheme, settings, requests=None):
    instance = build_instance(load_scenario(None, with_arguments(settings, None, requests)))
    return make_plan(instance, scheme, Progress())


def only(result):
    (scheme,) = result.to_dict()["schemes"].values()
    return scheme


def test_a_swap_by_hand_is_charged_everywhere_but_in_the_requests():
    requests = trace(("aaaa", "bbbb"), ("bbbb", "aaaa"), ("bbbb", "aaaa"))
    settings = PAIR | {"workload.train": 8, "periodic.every": 8, "periodic.half_life": 0.1}
    result = cellcache.simulate(
        None, [("periodic", favourite)], settings | {"periodic.move_weight": 0}, requests=requests
    )
    scheme = result.to_dict()["schemes"]["periodic+favourite"]
    # Eight requests go to the peer. Then each cache fetches its item from the other, and all is local.
    assert (scheme["byte_hops"]["predicted"], scheme["byte_hops"]["moved"]) == (1600 + 400, 400)
    assert (scheme["hit_ratio"], scheme["local_hit_ratio"], scheme["mean_hops"]) == (1, 0.5, 2000 / 1600)
    assert scheme["energy"]["backhaul_j"] == pytest.approx(2000 * 4e-6)
    assert sum(scheme["timeline"]["byte_hops"]) == 2000 and scheme["timeline"]["moved_byte_hops"][8] == 400
    assert result.links().eval("predicted_bytes * hops").sum() == 2000
    assert result.requests()["predicted_byte_hops"].sum() == 1600


@pytest.mark.parametrize("placer", ["ip", favourite])
@pytest.mark.parametrize(("asked", "moved"), [("bcde", 0), ("bbbb", 1400)])
def test_a_copy_moves_only_if_it_pays(placer, asked, moved):
    settings = {"topology.size": 1, "cache.capacity": 100, "workload.train": 4, "periodic.every": 4}
    settings |= {"periodic.half_life": 0.1, "topology.origin_hops": 14}
    requests = trace(["aaaa"], [asked], [asked])
    scheme = only(cellcache.simulate(None, [("periodic", placer)], settings, requests=requests))
    assert scheme["byte_hops"]["moved"] == moved


@pytest.mark.parametrize("name", [name for name in cellcache.SCHEMES if name != "fptas-paper"])
def test_the_saved_schedule_replays_to_the_same_costs(name, tmp_path):
    settings = DRIFTING | {"periodic.move_weight": 0.5, "solver.epsilon": 0.1}
    result = cellcache.simulate(None, [f"periodic+{name}"], settings, out=tmp_path / "out")
    problem, scheme = cellcache.load_problem(None, settings), only(result)
    with (tmp_path / "out" / scheme["files"]["schedule"]).open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    stored, moved, served, requests = np.zeros(problem.rates.shape), 0, 0, result.requests()
    for start in range(0, 1200, 300):
        before = stored.copy()
        for row in (row for row in rows if int(row["request"]) == start):
            cache, item, part = problem.stations.index(row["station"]), int(row["item"]), float(row["part"])
            nearest = problem.hops[cache, np.r_[before[:, item], 1] == 1].min()
            fetched = 1 if part == 1 else max(part - before[cache, item], 0)
            moved += fetched * problem.sizes[item] * nearest * (start > 0)
            stored[cache, item] = part
        problem.rates[:] = 0
        for request in requests[start : start + 300].itertuples():
            problem.rates[problem.stations.index(request.station), int(request.item)] += 1
        served += cellcache.evaluate(problem, stored, collaborative=name != "local").byte_hops
    assert scheme["byte_hops"]["moved"] == pytest.approx(moved)
    assert scheme["byte_hops"]["predicted"] == pytest.approx(moved + served)
    assert moved > 0 or name in ("none", "random-placement")


def fills_up(problem):
    """Unless it is stopped, this takes items that nobody has asked for yet."""
    return filled_in_order(problem, [np.argsort(-problem.sizes, kind="stable")] * len(problem.stations))


def likes_large_items(observation):
    return np.broadcast_to(1 + observation["sizes"], observation["demand"].shape)


@pytest.mark.parametrize("every", [150, "75 s"])
@pytest.mark.parametrize("placer", ["ip", "coded", "most-popular", fills_up, ScoringAgent(likes_large_items)])
def test_later_requests_change_no_earlier_placement(placer, every):
    random, schedules = np.random.default_rng(1), []
    items, stations = random.zipf(1.3, 900) % 40, random.choice(["s1", "s2"], 900)
    for later in (items[600:], 35 + random.zipf(1.3, 300) % 40):  # It has items of its own, too.
        asked = np.r_[items[:600], later]
        requests = {"station": stations, "item": asked, "size": 10 + asked, "time": np.arange(900) / 2}
        plan = planned(
            ("periodic", placer), PAIR | {"workload.train": 300, "periodic.every": every}, requests
        )
        schedules.append(
            {
                change.at: np.argwhere(held).tolist() + held[held > 0].tolist()
                for change, held in plan.periods()
            }
        )
    assert [at for at in (0, 150, 300, 450) if schedules[0][at] != schedules[1][at]] == [450]


def test_the_past_is_the_training_part_or_the_warm_up_and_never_the_rates():
    told = []

    def listens(problem):
        told.append(problem.rates.sum())
        return np.zeros(problem.rates.shape)

    requests = trace(*[("ab", "cd")] * 5)
    for past in ({}, {"workload.warmup": 4}, {"workload.train": 8, "workload.warmup": 1}):
        planned(("periodic", listens), PAIR | past | {"periodic.every": 20}, requests)
    assert told == pytest.approx([4, 8])  # with no past, a trace has no item to place


def test_periods_of_time_skip_silences_and_bear_times_that_step_back():
    requests = trace(["abcabc"], time=[100, 104, 111, 109, 9000, 9001])
    plan = planned("periodic+most-popular", PAIR | {"periodic.every": "10 s"}, requests)
    assert [change.at for change in plan.changes] == [0, 2, 4]


def test_a_thousand_periods_keep_only_their_changes():
    settings = {"topology.size": 3, "workload.items": 1000, "workload.requests": 1000, "periodic.every": 1}
    plan = planned("periodic+none", settings | {"workload.warmup": 0, "periodic.move_weight": 0})
    assert len(plan.changes) == 1000 and len(pickle.dumps(plan)) < 1000 * 400


@pytest.mark.parametrize(
    ("scheme", "every", "message"),
    [
        ("periodic+ip", "1 h", r"settings\['periodic.every'\].*needs requests with times"),
        ("periodic+ip", 0, "neither a count of requests nor a duration"),
        ("periodic+ip", "5 MB", "neither a count of requests nor a duration"),
        ("periodic", 5, "needs a placement scheme"),
        ("periodic+lru", 5, "takes a placement scheme.*lru decides online"),
        ("periodic+hindsight", 5, "hindsight needs the measured requests"),
        ("periodic+periodic+ip", 5, "places again in every period"),
        (("periodic", lambda problem: np.ones(problem.rates.shape)), 5, "no feasible placement"),
    ],
)
def test_mistakes_are_explained(scheme, every, message):
    with pytest.raises(cellcache.InputError, match=message):
        cellcache.simulate(None, [scheme], DRIFTING | {"periodic.every": every})


@pytest.mark.parametrize("every", [500, "1 day"])
def test_a_period_is_saved_as_it_was_meant(every, tmp_path):
    (tmp_path / "saved.toml").write_text(scenario_toml(load_scenario(None, {"periodic.every": every})))
    assert load_scenario(tmp_path / "saved.toml").periodic.every == every


def test_hindsight_is_the_best_fixed_placement_and_never_wins(tmp_path):
    requests = trace(("cccc", "cccc"), ("aaab", "bbac"))
    settings = PAIR | {"workload.train": 8}
    result = cellcache.simulate(None, {"oracle": "hindsight", "ip": "ip"}, settings, requests=requests)
    problem = cellcache.load_problem(None, PAIR, requests=trace(("aaab", "bbac")))
    best = min(cellcache.evaluate(problem, rows).byte_hops for rows in itertools.product(np.eye(3), repeat=2))
    table = result.table()
    assert table.loc["oracle", "predicted_byte_hops"] == best
    assert table["regret"].tolist() == [0, table.loc["ip", "predicted_byte_hops"] - best]
    assert leaders(result.to_dict()) == ["ip"] and "oracle has seen" in result.warnings[0]
    assert cellcache.simulate(None, ["ip"], settings, requests=requests).table()["regret"].isna().all()


def test_a_users_scheme_named_hindsight_is_no_yardstick():
    result = cellcache.simulate(None, {"hindsight": favourite}, PAIR, requests=trace(("a", "b"))).to_dict()
    assert leaders(result) == ["hindsight"] and result["schemes"]["hindsight"]["regret"] is None


def test_a_result_from_before_schedules_gains_their_keys():
    today = cellcache.simulate(None, ["lru", "none"], DRIFTING).to_dict()
    stored = json.loads(json.dumps(today))
    for scheme in stored["schemes"].values():
        del scheme["schedule"], scheme["in_hindsight"], scheme["regret"], scheme["byte_hops"]["moved"]
        del scheme["energy"]["moved_j"], scheme["timeline"]["moved_byte_hops"]
    assert upgraded(stored) == today


def test_the_report_marks_moves_and_keeps_names_as_text(tmp_path):
    schemes = {"<b>x": "periodic+most-popular", "hindsight": "hindsight"}
    cellcache.simulate(None, schemes, DRIFTING | {"periodic.move_weight": 0}, out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert page.count("byte-hops moved</title>") == 2 * 3 and "&lt;b&gt;x: moves are" in page
    assert "<b>x" not in page and "saw the future" in page and "in the last period" in page


@pytest.mark.slow
def test_a_sweep_varies_the_period_and_gives_regret():
    schemes, vary = [("periodic", favourite), "hindsight"], {"periodic.every": [200, "6 h"]}
    swept = cellcache.sweep(
        None, schemes, DRIFTING | {"workload.duration": "24 h"}, vary=vary, seeds=1, jobs=1
    )
    points = swept.points().query("scheme != 'hindsight'")
    assert len(points) == 2 and (points["regret"] > 0).all() and "regret" in str(swept)
