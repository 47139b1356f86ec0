import os
import subprocess
import sys
from pathlib import Path

import pytest

from testbed.errors import InputError
from testbed.inputs.placement_file import read_placement
from testbed.model.progress import Progress
from testbed.model.settings import Event
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from topologies.graph import Link

ROOT = Path(__file__).resolve().parents[2]
SMALL = "[workload]\nitems = 20\nrequests = 50\n[topology]\nsize = 3\n"
REWARDS = SMALL + '[rewards]\nfile = "rewards.csv"\n'


@pytest.fixture
def build(tmp_path):
    def build(text, progress=None, **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "scenario.toml").write_text(text)
        return build_instance(load_scenario(tmp_path / "scenario.toml"), progress)

    return build


def test_the_papers_scenario(build):
    problem = build("").problem
    assert problem.rates.shape == (15, 10_000) and problem.rewards is None
    assert problem.hops[0].tolist() == [0] + [2] * 14 + [15]
    assert problem.capacities.tolist() == [5 * 10**9] * 15


def test_the_town_example():
    problem = build_instance(load_scenario(ROOT / "examples/town.toml")).problem
    assert problem.stations == ("Harbour", "Old Town", "Campus", "Airport")
    assert problem.hops[3].tolist() == [3, 4, 2, 0, 13]
    assert problem.capacities.tolist() == [25e6, 25e6, 40e6, 25e6]
    assert problem.rates[2, problem.items.index("lecture-1.mp4")] == 60


@pytest.mark.parametrize(
    ("keys", "gateway"),
    [
        ('kind = "line"\nsize = 5', "s3"),
        ('kind = "line"\nsize = 9\nstations = ["s1", "s2", "s9"]', "s2"),
        ("size = 2", "hub"),
        ('gateway = "S4"', "s4"),
    ],
)
def test_gateway(build, keys, gateway):
    assert build(f"workload.items = 5\n[topology]\n{keys}").network.gateway == gateway


def test_link_conditions_fill_only_gaps_and_the_origin_has_its_own_label(build):
    network = build(
        'workload.items = 5\n[topology]\nfile = "net.csv"\ndelay = "9ms"\norigin_loss = "1%"',
        net="source,target,delay\norigin,b,0\nb,c,\n",
    ).network
    assert [link.delay for link in network.backhaul.links] == [0, 0.009]
    assert network.uplink == Link("b", "origin*", 14, loss=0.01)


def test_what_was_dropped_or_assumed_is_said(build):
    lines, progress = [], Progress()
    progress.say = progress.warn = lines.append
    build(
        'topology.file = "net.csv"\nworkload.trace = "trace.csv"\ncache.capacity = 0',
        progress,
        net="source,target,delay\na,b,5\nb,b,\n",
        trace="item,size\nx,5\nx,5\ny,0\n",
    )
    assert lines == [
        "net.csv: delays with no unit read as ms",
        "topology: 2 nodes, 1 link, 2 stations, gateway a (self-loops dropped: 1)",
        "workload: 2 requests, 1 item, 5 B in all (skipped no size: 1)",
    ]


def heard(channel):
    """A list, and a Progress that adds to it what it is told through `channel`."""
    lines, progress = [], Progress()
    setattr(progress, channel, lines.append)
    return lines, progress


def test_the_notes_of_every_file_are_warnings(tmp_path):
    files = {
        "s.toml": '# Zürich\ncache.capacity = 0\ntopology.size = 1\nrewards.file = "r.csv"\n'
        'workload = { trace = "t.csv", clients = "c.csv" }',
        "r.csv": "station,local,remark\ns1,1,x\n",
        "t.csv": "A title\nclient,item,size\nann,a,1\n",
        "c.csv": "A title\nclient,station\nann,s1\n",
        "p.json": '{"format": 1, "scheme": "Zürich", "stored": {}}',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text, encoding="cp1252")
    lines, progress = heard("warn")
    instance = build_instance(load_scenario(tmp_path / "s.toml"), progress)
    read_placement(tmp_path / "p.json", instance.problem, progress)
    assert [line.partition(":")[0] for line in lines] == list(files)


@pytest.mark.parametrize(
    ("capacity", "stations"),
    [("5", "any station"), ("{ s1 = 999, s2 = 0, s3 = 5 }", "'s1', 's3'"), ("1000", None), ("0", None)],
)
def test_caches_that_fit_nothing_get_one_warning(build, capacity, stations):
    lines, progress = heard("warn")
    build(f"topology.size = 3\nworkload.item_size = 1000\ncache.capacity = {capacity}", progress)
    expected = [f"cache.capacity: no whole item fits at {stations}: the smallest item has 1,000 bytes"]
    assert [line.partition(", and")[0] for line in lines] == (expected if stations else [])


@pytest.mark.parametrize(("capacity", "is_said"), [("50", True), ("{ default = 50, s1 = 49 }", False)])
def test_caches_that_hold_everything_are_mentioned(build, capacity, is_said):
    lines, progress = heard("say")
    build(f"workload = {{ items = 5, item_size = 10 }}\ncache.capacity = {capacity}", progress)
    assert any("whole catalogue" in line for line in lines) == is_said


@pytest.mark.parametrize(
    ("text", "table"),
    [
        (SMALL + "[rewards]\nlocal = 9\npeer = { default = 4, s2 = 2.5 }\norigin = { s3 = 1 }", ""),
        (REWARDS, "Station;Local;Peer;Origin\ns3;9;4;1\ns2;9;2,5;\ns1;9;4;0\n"),
        (
            REWARDS + "local = 9\npeer = 4",
            "station,source,reward\ns2,s1,2.5\ns2,s3,2.5\ns2,peer,7\ns3,Origin,1\ns1,s1,9\n",
        ),
    ],
)
def test_rewards(build, text, table):
    assert build(text, rewards=table).problem.rewards.tolist() == [
        [9, 4, 4, 0],
        [2.5, 9, 2.5, 0],
        [4, 4, 9, 1],
    ]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("s1,s2,-1", r"rewards\.csv, line 2: reward: '-1' is negative"),
        ("s1,s9,1", "line 2: .*unknown station 's9'"),
        ("s1,s2,1\ns1,s2,2", "line 3: .*line 2 already"),
        ("s1,s2,1\ns1,s3,10", "line 3: .*above the local one"),
    ],
)
def test_refused_reward_files(build, rows, cause):
    with pytest.raises(InputError, match=cause):
        build(REWARDS + "local = 9\npeer = 4", rewards=f"station,source,reward\n{rows}")


def test_events_take_the_networks_spelling(build):
    instance = build(SMALL + '[[events]]\nat = 49\naction = "Link_Down"\nlink = ["S2", "hub"]')
    assert instance.scenario.events == (Event(49, "link-down", link=("hub", "s2")),)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('stations = ["s1", "s9"]', r"scenario\.toml, line 6: topology\.stations: unknown node 's9'"),
        ('stations = ["s1", "S1"]', "line 6: .*listed twice"),
        ('gateway = "hbu"', "line 6: .*did you mean 'hub'"),
        ("[cache.capacity]\ns1 = 5", "line 6: .*no capacity for 's2', 's3'"),
        ("[cache]\ncapacity = { default = 1, hub = 5 }", "line 7: .*unknown station 'hub'"),
        ("[rewards]\nlocal = 1", "line 7: .*no peer reward"),
        ("[rewards]\nlocal = 1\npeer = 1\norigin = 2", "above the local one"),
        ('[[events]]\nat = 50\naction = "controller-restart"', "line 6: .*past the last request"),
        ('[[events]]\nat = 1\naction = "cache-up"\nstation = "hub"', "line 6: .*unknown station"),
        ('[[events]]\nat = 1\naction = "link-up"\nlink = ["s1", "s2"]', "no link joins"),
    ],
)
def test_refusals(build, text, cause):
    with pytest.raises(InputError, match=cause):
        build(SMALL + text)


def test_too_many_rates_are_refused_before_they_are_drawn(build):
    with pytest.raises(InputError, match="line 2: 1,000 stations x 10,000,000 items is over the limit"):
        build("topology.size = 1000\nworkload.items = 10_000_000")


def test_order_does_not_depend_on_the_process():
    code = (
        "from testbed.scenario import build, load\n"
        "keys = ['topology.file=examples/town-sites.csv', 'workload.trace=examples/town-access.log']\n"
        "made = build.build_instance(load.load_scenario(None, keys))\n"
        "print(made.network, made.problem.items, made.problem.rates.tolist())"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", code], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(outputs) == 1
