"""Routes from the solver to the placement file, the simulator and the lab."""

import json

import numpy as np
import pytest

import cellcache as front
from testbed.inputs.placement_file import read_placement
from testbed.results.placement_file import placement_document
from tests.lab.support import events, result_of, schemes, write_scenario

# The link from a to b is narrow and slow, so the nearest source is often not the best one.
LINKS = """source,target,bandwidth,delay
a,b,6 Mbit/s,40 ms
a,c,50 Mbit/s,1 ms
b,d,50 Mbit/s,1 ms
c,d,50 Mbit/s,1 ms
"""
SCENARIO = """
[topology]
file = "links.csv"
gateway = "c"
origin_hops = 5
[cache]
capacity = "500kB"
[workload]
items = 40
item_size = [20001, 90011]
requests = 300
rate = 100
[solver]
gap = 0.05
max_utilisation = 0.55
[emulation]
scale = 1
shape = false
"""


@pytest.fixture
def scenario(tmp_path):
    write_scenario(tmp_path, SCENARIO, LINKS)
    return tmp_path / "scenario.toml"


def test_the_simulator_follows_the_routes_and_their_file(scenario, tmp_path):
    result = front.simulate(scenario, schemes=["ip", "coded", "hindsight", "greedy", "periodic+ip"])
    found, said = result.to_dict()["schemes"], "\n".join(result.to_dict()["warnings"])
    assert "'greedy', 'periodic+ip' cannot honour solver.max_utilisation" in said
    assert "greedy loads its busiest link" in said and found["greedy"]["placement"]["peak_utilisation"] > 0.55
    result.save(tmp_path / "out")
    assert all(
        found[name]["placement"]["peak_utilisation"] <= 0.55 * (1 + 1e-7)
        for name in ("ip", "coded", "hindsight")
    )
    for name in ("ip", "coded"):
        path = tmp_path / "out" / "placements" / f"{name}.json"
        document = json.loads(path.read_text())
        assert document["format"] == 2 and document["link_prices"][0]["price"] > 0
        (again,) = front.simulate(scenario, schemes=[path]).to_dict()["schemes"].values()
        assert again["byte_hops"] == found[name]["byte_hops"]
        del document["routes"]
        path.write_text(json.dumps(document | {"format": 1}))
        (nearest,) = front.simulate(scenario, schemes=[path]).to_dict()["schemes"].values()
        assert nearest["placement"]["peak_utilisation"] > 0.55


def test_fractional_routes_survive_their_file_and_are_rounded_when_run(scenario, tmp_path):
    problem = front.load_problem(scenario)
    placement = front.solve(problem, "coded", objective="delay", max_utilisation=0.55)
    (tmp_path / "p.json").write_text(json.dumps(placement_document(placement, problem)))
    read = read_placement(tmp_path / "p.json", problem)
    assert np.array_equal(read.routes.sources, placement.routes.sources)
    assert read.byte_hops == pytest.approx(placement.byte_hops)
    result = front.simulate(scenario, schemes=[placement], settings={"solver.objective": "delay"})
    assert result.to_dict()["schemes"]["coded"]["placement"]["delay"] == pytest.approx(
        placement.delay, rel=0.05
    )


@pytest.mark.parametrize(
    ("version", "routes", "cause"),
    [
        (1, {"a": {"1": "b"}}, "must be 2 in a file with routes"),
        (3, {}, "format 3 is newer"),
        (2, [], '"routes" must be an object'),
        (2, {"z": {}}, "unknown station 'z'"),
        (2, {"a": {"film": "b"}}, "unknown item 'film'"),
        (2, {"a": {"1": 2}}, "must be a source or"),
        (2, {"a": {"1": "Origin"}}, "did you mean 'origin'"),
        (2, {"a": {"1": {"b": "half"}}}, "a part is a number"),
        (2, {"a": {"1": "b"}}, "takes 1 of item '1' from 'b', which holds 0.5"),
        (2, {"a": {"1": {"b": 0.5, "origin": 0.4}}}, "takes 0.9 of item '1' in all"),
    ],
)
def test_a_bad_route_is_refused_with_its_line(scenario, tmp_path, version, routes, cause):
    document = {"format": version, "stored": {"b": {"1": 0.5}}, "routes": routes}
    (tmp_path / "p.json").write_text(json.dumps(document, indent=1))
    with pytest.raises(front.InputError, match=rf"p\.json, line \d+: .*{cause}"):
        read_placement(tmp_path / "p.json", front.load_problem(scenario))


# Routes that nearest first never gives: past a nearer copy, and in slices from several whole copies.
BY_HAND = {
    "format": 2,
    "stored": {"b": {"1": 1, "2": 1, "3": 0.5}, "d": {"1": 1, "2": 1, "3": 0.5}},
    "routes": {
        "a": {"1": "d", "2": {"b": 0.25, "d": 0.5, "origin": 0.25}, "3": {"d": 0.5, "origin": 0.5}},
        "b": {"1": "origin"},
        "c": {"1": {"b": 0.5, "d": 0.5}},
    },
}


@pytest.mark.lab
def test_the_lab_installs_and_validates_the_routes(cellcache, scenario, tmp_path):
    (tmp_path / "own.json").write_text(json.dumps(BY_HAND))
    scenario.write_text(
        SCENARIO.replace("items = 40", "items = 40\nsimilarity = 1")
        + events({"at": 250, "action": "cache-down", "station": "d"})
    )
    words = (*schemes("ip", "coded"), "--placement", "own.json", "--set", "solver.objective=delay", "--json")
    measured = result_of(cellcache("run", "scenario.toml", *words))["schemes"]
    assert [(each["valid"], each["failed"]) for each in measured.values()] == [(True, 0)] * 3
