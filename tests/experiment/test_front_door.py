"""`import cellcache`, as a researcher would use it."""

import csv
import functools
import json
import os
import subprocess
import sys
import tempfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import cellcache as cc
from testbed import api
from tests.conftest import ROOT
from tests.released.test_surface import FIGURES, SEEDED, STORED

SMALL = {"topology.size": 3, "workload.items": 40, "workload.requests": 500, "cache.capacity": "70 MB"}


class NewestOut(cc.Policy):
    def __init__(self, capacity, rng):
        super().__init__(capacity, rng)
        self.stack = []

    def on_insert(self, item, size):
        self.stack.append(item)

    def evict(self):
        return self.stack.pop()


class LruByClock(cc.Policy):
    def __init__(self, capacity, rng):
        super().__init__(capacity, rng)
        self.used = {}

    def on_insert(self, item, size=None):
        self.used[item] = self.now

    on_hit = on_insert

    def evict(self):
        del self.used[item := min(self.used, key=self.used.get)]
        return item


def empty(problem):
    return np.zeros(problem.rates.shape)


class Empty:
    def __call__(self, problem):
        return empty(problem)


@pytest.fixture(autouse=True)
def clean_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def python(script):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)


def test_it_re_exports_the_whole_api():
    assert all(getattr(cc, name) is getattr(api, name) for name in api.__all__)
    assert set(api.__all__) < set(cc.__all__) and (ROOT / "cellcache/py.typed").exists()


def test_nothing_is_written_or_printed_unless_asked(tmp_path, capfd):
    result = cc.simulate(SEEDED, schemes=["lru", "greedy"])
    swept = cc.sweep(SEEDED, "lru", seeds=1)
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())
    assert result.table().loc["greedy", "predicted_byte_hops"] == FIGURES["greedy"][0]
    assert result.valid and swept.complete and result.folder is swept.folder is None
    assert swept.points()["predicted_byte_hops"].tolist() == [FIGURES["lru"][0]]


@pytest.mark.slow
def test_the_command_gives_the_same_result(cellcache, tmp_path):
    done = cellcache(
        "simulate", SEEDED, "--scheme=lru", "--scheme=hash", "--set=seed=3", "--out=out", "--json"
    )
    ours = cc.simulate(SEEDED, ["lru", "hash"], {"seed": 3})
    documents = json.loads(done.stdout), ours.to_dict()
    for scheme in (scheme for document in documents for scheme in document["schemes"].values()):
        del scheme["replay_seconds"]
    assert documents[0] == documents[1]
    with (tmp_path / "out/summary.csv").open() as file:
        assert [ours.table().index.name, *ours.table().columns] == next(csv.reader(file))


def test_schemes_may_be_names_functions_classes_and_placements(tmp_path):
    placement = cc.solve(cc.load_problem(SEEDED), "greedy")
    file = STORED / "run/placements/greedy.json"
    given = [
        "greedy",
        placement,
        placement.stored,
        file,
        empty,
        Empty,
        LruByClock,
        lambda p: empty(p),
        lambda p: empty(p),
    ]
    costs = cc.simulate(SEEDED, given).table()["predicted_byte_hops"].to_dict()
    greedy, none, lru = (FIGURES[name][0] for name in ("greedy", "none", "lru"))
    assert costs == {
        **dict.fromkeys(["greedy", "greedy (own)", "custom", "greedy (file)"], greedy),
        **dict.fromkeys(["empty", "Empty", "<lambda>", "<lambda> (own)"], none),
        "LruByClock": lru,
    }
    assert list(cc.simulate(SEEDED, {"ours": NewestOut, "theirs": "lru"}).table().index) == ["ours", "theirs"]


def test_a_saved_result_loads_as_it_was(tmp_path):
    items = ["007", "NA", "=1+1", 'a,"b"', "-5"]
    requests = pd.DataFrame(
        {"station": ["1", "2"] * 50, "item": items * 20, "size": [30, 70, 11, 13, 17] * 20}
    )
    graph = nx.Graph([("1", "2")])
    result = cc.simulate(
        None, ["lru", "hash", "coded"], {"cache.capacity": 50}, topology=graph, requests=requests
    )
    loaded = cc.load(result.save("saved"))
    assert loaded.to_dict() == result.to_dict() and repr(loaded) == repr(result)
    for name in ("table", "requests", "links", "timeline"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(result, name)(), atol=1e-6)
    assert loaded.requests("lru")["item"].tolist() == items * 20
    assert set(result.links("hash")["source"]) == {"1", "2", "origin"}

    again = cc.simulate(loaded.save("copy") / "scenario.toml", ["lru", "hash", "coded"])
    pd.testing.assert_frame_equal(again.table(), result.table())
    with pytest.raises(cc.InputError, match="not empty"):
        result.save("saved")


def test_the_first_releases_folders_load_whole():
    result, swept = cc.load(STORED / "run"), cc.load(STORED / "sweep")
    assert result.to_dict() == json.loads((STORED / "run/result.json").read_text())
    assert result.table().loc["lru", "mean_hops"] == pytest.approx(21_363 / 1815)
    assert result.table()["hit_ratio"].isna().all() and result.timeline().empty
    assert result.requests("greedy")["delivered_byte_hops"].sum() == FIGURES["greedy"][0]
    assert len(result.links()) == 20 and "<table" in result._repr_html_()
    pd.testing.assert_frame_equal(swept.table(), pd.read_csv(STORED / "sweep/sweep.csv"))
    assert len(swept.points()) == 8 and "saved vs" in repr(swept) and "<table" in swept._repr_html_()
    with pytest.raises(cc.InputError, match="keeps no requests"):
        cc.load(next((STORED / "sweep/points").iterdir())).requests()


def test_a_baseline_is_run_and_the_saving_keys_still_mean_lru():
    result = cc.simulate(SEEDED, ["lru", "greedy"], baseline="hash")
    greedy = result.table().loc["greedy"]
    assert greedy["baseline_total_saving"] == pytest.approx(1 - FIGURES["greedy"][1] / FIGURES["hash"][1])
    assert greedy["total_saving"] == pytest.approx(1 - FIGURES["greedy"][1] / FIGURES["lru"][1])
    assert "30.9%" in repr(result) and "42.0%" not in repr(result)
    assert "saved against hash" in result._repr_html_()


STUDY = """
import cellcache, networkx, numpy

class Random(cellcache.Policy):
    def on_insert(self, item, size):
        vars(self).setdefault("held", []).append(item)

    def evict(self):
        return self.held.pop(self.rng.randrange(len(self.held)))

requests = {"item": numpy.random.default_rng(1).zipf(1.3, 900) % 50, "size": numpy.full(900, 10)}
given = dict(schemes=[Random], baseline="lru", topology=networkx.path_graph(3), requests=requests)
swept = cellcache.sweep(**given, vary={"cache.capacity": [30, 90]}, seeds=2, out="out", progress=True)
alone = cellcache.simulate(**given, settings={"cache.capacity": 90, "seed": 2}).table()
assert swept.points().tail(2).hit_ratio.tolist() == alone.hit_ratio.tolist()
"""


@pytest.mark.slow
def test_a_sweep_takes_objects_and_goes_on_in_another_process(tmp_path):
    (tmp_path / "study.py").write_text(STUDY)
    for resumed in (False, True):
        done = python("study.py")
        assert done.returncode == 0 and ("resuming: 4 of 4" in done.stderr) == resumed, done.stderr
    assert len(list((tmp_path / "out/inputs").iterdir())) == 2


@pytest.mark.parametrize(
    ("hook", "body", "cause"),
    [
        (
            "on_hit",
            lambda self, item: 1 / 0,
            r"at warm-up request \d+, .*test_front_door.py, line \d+.*ZeroDivision",
        ),
        ("evict", lambda self: 999, "station 's.'.*returned 999, which is not an item in this cache"),
        ("admit", lambda self, item, size: None, "must return True or False"),
        ("evict", cc.Policy.evict, "must define evict"),
        ("__init__", lambda self: None, "TypeError"),
    ],
)
def test_a_faulty_policy_gets_one_clear_error(hook, body, cause):
    with pytest.raises(cc.InputError, match=f"'Faulty' failed.*{cause}"):
        cc.simulate(None, type("Faulty", (NewestOut,), {hook: body}), SMALL)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cc.simulate(nx.path_graph(2)), "topology="),
        (lambda: cc.simulate(SEEDED, ["lru"], baseline="lur"), "baseline.*did you mean 'lru'"),
        (lambda: cc.simulate(SEEDED, {"lru": empty}), "built-in"),
        (lambda: cc.simulate(SEEDED, ["lru", np.ones((2, 2))]), "does not suit"),
        (lambda: cc.simulate(SEEDED, "lru").requests("ip"), "no scheme 'ip'"),
        (lambda: cc.sweep(SEEDED, vary={"cache.capacity": "1 GB"}), "a list of values"),
        (lambda: cc.sweep(SEEDED, vary={"cache.capacity": ["lots"]}), r"vary\['cache.capacity'\]"),
        (lambda: cc.sweep(SEEDED, seeds=0), "seeds"),
        (lambda: cc.sweep(SEEDED, ["lru", NewestOut], baseline="Newestout"), "none of 'lru', 'NewestOut'"),
        (
            lambda: cc.simulate(settings=["topology.kind=ring"], topology=nx.path_graph(2)),
            "argument topology",
        ),
        (lambda: cc.simulate(requests={"size": [1]}), "^requests: "),
        (lambda: cc.simulate(requests=1000), "workload.requests"),
        (lambda: cc.simulate(settings=5), "expected keys with values"),
        (lambda: cc.simulate(SEEDED, "ip.json"), "pathlib.Path"),
        (lambda: cc.simulate(SEEDED, type("Stray", (), {"evict": None})), "subclass of cellcache.Policy"),
        (lambda: cc.load("absent"), "no such folder"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(cc.InputError, match=cause):
        call()


def test_the_notebook_view_keeps_labels_as_text():
    view = cc.simulate(SEEDED, {"<script>alert(1)</script>": "lru", '"><img src=x>': "fifo"})._repr_html_()
    assert "<script" not in view and "<img" not in view and "&lt;script&gt;" in view


def test_a_solver_that_saw_the_measured_requests_is_warned_of():
    def warned(schemes, **settings):
        result = cc.simulate(None, schemes, settings, requests={"item": [1, 2, 1, 3], "size": [5] * 4})
        return any("workload.train" in line for line in result.warnings)

    assert warned(["lru", "greedy"]) and warned(empty)
    assert not warned(["lru", "none"]) and not warned("greedy", workload={"train": "50%"})


def test_a_readers_warning_reaches_the_result_and_the_report(tmp_path):
    (tmp_path / "demand.csv").write_text("station,item,rate,size\ns1,a,1,5\ns1,a,2,5\n")
    result = cc.simulate(None, "lru", {"workload.demand": "demand.csv"}, out="out")
    assert (
        "added up" in result.to_dict()["warnings"][0]
        and "added up" in (tmp_path / "out/report.html").read_text()
    )


def test_the_reward_comes_with_its_bound():
    result = cc.simulate(None, ["lru", "ip"], SMALL | {"rewards": {"local": 10, "peer": 6, "origin": 1}})
    requests, placement = result.requests("ip"), result.to_dict()["schemes"]["ip"]["placement"]
    earned = (requests[["local_bytes", "peer_bytes", "origin_bytes"]] > 0) @ [10, 6, 1]
    assert result.table().loc["ip", "reward"] == pytest.approx(earned.sum())
    assert "earned the most reward" in result._repr_html_()
    assert placement["reward"] <= placement["reward_bound"] <= 1.01 * placement["reward"]
    assert f"{placement['reward_bound']:,.5g}" in repr(result) and f"{earned.sum():,}" in repr(result)


@pytest.mark.slow
def test_the_example_goes_from_a_trace_to_a_plot(tmp_path):
    done = python(ROOT / "examples/trace_to_plot.py")
    assert done.returncode == 0 and done.stdout.count("LargestOut") == 4, done.stderr
    assert (tmp_path / "trace_to_plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.lab
def test_run_measures_a_class_from_a_notebook_and_keeps_its_logs_in_memory(tmp_path, capfd):
    class Local(NewestOut):
        def admit(self, item, size):
            return self.rng.random() < 0.7

    result = cc.run(None, [Local, "greedy"], SMALL | {"emulation.scale": 0.001})
    assert capfd.readouterr() == ("", "") and not list(tmp_path.iterdir())
    simulated = cc.simulate(None, [Local, "greedy"], SMALL)
    assert result.valid and result.table()["hit_ratio"].equals(simulated.table()["hit_ratio"])
    loaded = cc.load(result.save("out"))
    assert (tmp_path / "out/logs/controller.log").exists() and (tmp_path / "out/flows/greedy.txt").exists()
    for name in ("table", "requests", "links", "timeline"):
        pd.testing.assert_frame_equal(getattr(loaded, name)(), getattr(result, name)(), atol=1e-6)


@pytest.mark.lab
def test_all_labs_of_a_sweep_share_one_scale():
    settings = SMALL | {"cache.capacity": "100 MB", "workload.items": 100}
    swept = cc.sweep(
        None, "lru", settings, vary={"workload.requests": [250, 400]}, seeds=1, emulate=True, out="out"
    )
    points = [cc.load(folder).to_dict() for folder in (swept.folder / "points").iterdir()]
    assert [point["schemes"]["lru"]["scale"] for point in points] == [0.01, 0.01]
    assert "Median latency" not in (swept.folder / "report.html").read_text()


def test_a_sweeps_scale_suits_its_smallest_items_and_is_warned_of_beside_bandwidth():
    from testbed.experiment.scale import common_scale
    from testbed.model.progress import Progress, WarningRecorder
    from testbed.scenario.load import load_scenario

    shaped = {"topology.bandwidth": "1 Mbit/s"}
    heard = WarningRecorder(Progress())

    def scale(*sizes):
        return common_scale(
            [load_scenario(None, [SMALL, shaped, {"workload.item_size": s}]) for s in sizes], None, heard
        )

    assert (scale("5 MB"), scale("50 MB"), scale("1 GB")) == (0.1, 0.01, 0.0001)
    assert scale("5 MB", "50 MB") == 0.01 and "automatic scale of 0.1" in heard.warnings[0]
    assert scale("200 kB", "50 MB") == 0.1  # the small items need it
    assert scale("200 kB", "1 GB") == 0.001  # but the large ones are not made a thousand times as slow


class Small(NewestOut):
    limit = 10**9

    def __init__(self, capacity, rng, least=0):
        super().__init__(capacity, rng)
        self.least = least

    def admit(self, item, size):
        return self.least <= size <= self.limit


@pytest.mark.parametrize("call", ["sweep", pytest.param("run", marks=pytest.mark.lab)])
def test_parameters_that_the_caller_set_reach_other_processes(call, monkeypatch):
    untouched, admit = cc.simulate(SEEDED, Small).table()["hit_ratio"].item(), Small.admit
    monkeypatch.setattr(Small, "limit", 14_000_000)
    schemes = [Small, functools.partial(Small, least=12_000_000)]
    here = cc.simulate(SEEDED, schemes).table()["hit_ratio"]
    there = (
        cc.sweep(SEEDED, schemes, seeds=1).points() if call == "sweep" else cc.run(SEEDED, schemes).table()
    )
    assert list(here.index) == ["Small", "Small(least=12000000)"] and len({untouched, *here}) == 3
    assert there["hit_ratio"].tolist() == here.tolist() and Small.admit is admit


def test_a_placement_is_matched_by_its_labels_and_never_guessed():
    given = {
        "topology": nx.path_graph(2),
        "requests": {"station": [0, 1, 0], "item": [2, 0, 1], "size": [5] * 3},
    }
    other_order = cc.make_problem([[1, 0, 0], [0, 1, 0]], 5, 5, [[0, 1, 9], [1, 0, 9]], items=["1", "0", "2"])
    labelled = {"frame": pd.DataFrame({0: [0, 1], 1: [1, 0]}), "solved": cc.solve(other_order)}
    result = cc.simulate(None, labelled, {"cache.capacity": 5}, **given)
    for name in labelled:
        assert result.requests(name)["local_bytes"].tolist() == [0, 5, 5]
    assert cc.load_problem(**given).items == ("2", "0", "1")
    with pytest.raises(cc.InputError, match="could mean two things"):
        cc.simulate(None, np.eye(2, 3), **given)
    with pytest.raises(cc.InputError, match="no item '7'"):
        cc.simulate(None, pd.DataFrame({7: [1, 0]}), **given)


def test_names_neither_lose_the_baseline_nor_pass_for_a_built_in_scheme():
    def greedy(problem):
        return empty(problem)

    table = cc.simulate(SEEDED, {"LRU": "lru", "ours": greedy}, baseline="greedy").table()
    assert table["predicted_byte_hops"].tolist() == [FIGURES[name][0] for name in ("lru", "none", "greedy")]
    assert table.loc["LRU", "total_saving"] == table.loc["greedy", "baseline_total_saving"] == 0
    assert cc.simulate(SEEDED, ["lru", greedy], baseline=greedy).to_dict()["baseline"] == "greedy (own)"
    swept = cc.sweep(SEEDED, {"LRU": "lru"}, baseline=NewestOut, seeds=1).points().set_index("scheme")
    assert swept.loc["LRU", "total_saving"] == swept.loc["NewestOut", "baseline_total_saving"] == 0


def test_a_hook_that_no_cache_calls_is_warned_of():
    (warning,) = cc.simulate(SEEDED, type("Typo", (NewestOut,), {"on_hits": print})).warnings
    assert "on_hits, which no cache calls (did you mean 'on_hit'?)" in warning


@pytest.mark.slow
def test_seeds_that_change_nothing_or_that_a_placement_cannot_follow_are_warned_of():
    requests = {"station": ["s1", "s2"] * 20, "item": [1, 2, 3, 4] * 10, "size": [5] * 40}
    same = cc.sweep(None, "lru", {"cache.capacity": 5}, requests=requests, seeds=2, jobs=1)
    assert "one seed is enough" in same.warnings[-1]
    assert "ready placement" in cc.sweep(SEEDED, np.zeros((4, 30)), seeds=2, jobs=1).warnings[0]


def test_a_sweep_in_which_nothing_ran_has_no_table():
    with pytest.raises(cc.CellcacheError, match=r"every point.*ZeroDivisionError"):
        cc.sweep(SEEDED, lambda problem: 1 / 0, seeds=1).table()


def test_overrides_may_be_any_iterable():
    assert len(cc.load_problem(SEEDED, iter(["workload.items=7"])).items) == 7
