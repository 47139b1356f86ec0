import json

import numpy as np
import pytest

from cellcache import simulate
from testbed.experiment import compare as comparing
from testbed.experiment.plans import choose_schemes, listed_choices
from testbed.model.progress import Progress
from testbed.schemes.strategies.hash import hashed_homes
from tests.simulation.small import line_instance

SMALL = ["--set=topology.size=3", "--set=workload.items=40", "--set=cache.capacity=70MB"]


@pytest.mark.slow
def test_simulate_runs_the_five_default_schemes(cellcache, tmp_path):
    done = cellcache("simulate", *SMALL, "--json")
    assert done.returncode == 0, done.stderr
    result, (folder,) = json.loads(done.stdout), (tmp_path / "results").iterdir()
    assert list(result["schemes"]) == ["lru", "local", "ip", "fptas", "coded"]
    assert result == json.loads((folder / "result.json").read_text())
    assert result["schemes"]["local"]["shares"]["peer"] == 0 < result["schemes"]["ip"]["shares"]["peer"]
    assert result["schemes"]["coded"]["placement"]["rounding"]["cost"] >= 0

    report = (folder / "report.html").read_text()
    (folder / "report.html").unlink()
    assert cellcache("report", folder).returncode == 0
    assert (folder / "report.html").read_text() == report

    again = cellcache(
        "simulate", folder / "scenario.toml", "--placement", folder / "placements/coded.json", "--json"
    )
    assert (
        json.loads(again.stdout)["schemes"]["coded"]["byte_hops"] == result["schemes"]["coded"]["byte_hops"]
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--scheme=lru", "--scheme=fifi"], "did you mean 'fifo'"),
        (["--scheme=lru", "--placement=absent.json"], "absent.json"),
        (["--set=topology.size=15", "--set=workload.items=10000", "--scheme=fptas-paper"], "fptas"),
    ],
)
def test_bad_input_leaves_no_folder(cellcache, tmp_path, words, cause):
    done = cellcache("simulate", *SMALL, *words)
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_simulate_says_that_it_ignores_events(cellcache):
    done = cellcache(
        "simulate", *SMALL, "--scheme=lru", '--set=events=[{at=5,action="controller-restart"}]', "--json"
    )
    assert "ignores the scenario's events" in done.stderr
    assert "ignores the scenario's events" in json.loads(done.stdout)["warnings"][0]


@pytest.mark.parametrize(
    ("error", "cause"), [(KeyboardInterrupt(), "interrupted"), (OSError("no room"), "no room")]
)
def test_a_run_cut_short_keeps_what_finished(tmp_path, monkeypatch, error, cause):
    predict = comparing.predict

    def failing(instance, plan):
        if plan.name == "fifo":
            raise error
        return predict(instance, plan)

    monkeypatch.setattr(comparing, "predict", failing)
    with pytest.raises(type(error)):
        simulate(schemes=["lru", "fifo"], settings={"workload.items": 5, "topology.size": 1}, out=tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert (list(result["schemes"]), result["complete"], result["stopped"]) == (["lru"], False, cause)
    assert "Incomplete" in (tmp_path / "report.html").read_text()


def test_a_fractional_file_is_rounded_and_does_not_take_a_schemes_name(tmp_path):
    file = tmp_path / "mine.json"
    file.write_text(json.dumps({"format": 1, "scheme": "none", "stored": {"s0": {"i0": 0.3}}}))
    instance = line_instance([100], [30], [(0, 0)])
    schemes = choose_schemes(listed_choices(["none", "none", file]), None, instance.problem).schemes
    none, mine = (scheme.plan(instance, Progress()) for scheme in schemes)
    assert (none.name, mine.name) == ("none", "none (file)")
    assert (mine.chunks, mine.placement.stored[0, 0]) == (32, 9 / 32)
    assert mine.unrounded_byte_hops == pytest.approx(700)


def test_homes_follow_names_and_capacities():
    names = [f"/video/{number}" for number in range(8000)]
    homes = hashed_homes(names, [100, 0, 300])
    assert np.bincount(homes) / 8000 == pytest.approx([0.25, 0, 0.75], abs=0.02)
    reordered = hashed_homes(names[::-1], [100, 0, 300])
    assert np.array_equal(reordered, homes[::-1])
