from datetime import timedelta
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.model.settings import Event, Scenario
from testbed.scenario.keys import KEYS
from testbed.scenario.load import load_scenario, scenario_toml

FULL = """format = 1
seed = 7
[topology]
file = "nets/sites.csv"
nearest = 3
center = [-37.815, 144.963]
stations = ["a b", 2, 'q"=;<']
bandwidth = "100Mbit/s"
delay = "10 us"
loss = "1%"
[cache]
capacity = { default = "5 GB", "a b" = 1500 }
[workload]
trace = "../log.gz"
train = "25%"
warmup = 1000
columns = { item = "url", size = 3 }
[rewards]
local = 3
peer = { 2 = 1.125 }
[solver]
time_limit = "2 min"
[emulation]
speed = 10
shape = false
[[events]]
at = 5
action = "link-down"
link = ["a b", 2]
[[events]]
at = 9
action = "controller-restart"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides, encoding="utf-8"):
        (tmp_path / "scenario.toml").write_text(text, encoding=encoding)
        return load_scenario(tmp_path / "scenario.toml", overrides)

    return load


def test_no_file_is_the_papers_scenario(load):
    assert load_scenario(None) == load("") == Scenario()


def test_values_are_in_base_units(load, tmp_path):
    scenario = load(FULL)
    topology = scenario.topology
    assert (topology.bandwidth, topology.delay, topology.loss) == (1e8, 1e-5, 0.01)
    assert (topology.file, scenario.workload.trace) == (
        tmp_path / "nets/sites.csv",
        tmp_path.parent / "log.gz",
    )
    assert topology.stations == ("a b", "2", 'q"=;<')
    assert scenario.cache.capacity == {"default": 5 * 10**9, "a b": 1500}
    assert (scenario.workload.train, scenario.solver.time_limit) == (0.25, 120)
    assert scenario.events == (Event(5, "link-down", link=("a b", "2")), Event(9, "controller-restart"))


@pytest.mark.parametrize("text", ["", FULL, 'topology.name = "x"\nworkload.demand = "d.csv"'])
def test_the_resolved_scenario_loads_back(load, text):
    scenario = load(text)
    assert scenario_toml(scenario).startswith("format = 1\n")
    assert load(scenario_toml(scenario)) == scenario


@settings(derandomize=True, deadline=None, max_examples=50)
@given(delay=st.floats(0, 60), zipf=st.floats(0, 20), capacity=st.integers(0, 10**18))
def test_numbers_load_back_exactly(tmp_path_factory, delay, zipf, capacity):
    overrides = [f"topology.delay={delay}s", f"workload.zipf={zipf}", f"cache.capacity={capacity}"]
    path = tmp_path_factory.mktemp("scenario") / "resolved.toml"
    path.write_text(scenario_toml(load_scenario(None, overrides)))
    loaded = load_scenario(path)
    assert (loaded.topology.delay, loaded.workload.zipf, loaded.cache.capacity) == (delay, zipf, capacity)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_people_save_it(load, encoding):
    typed = '# Zürich\r\n[Topology]\r\nKind = " Ring "\r\norigin-hops = "3"\r\n[CACHE]\r\ncapacity = "1,5 gb"'
    clean = 'topology = { kind = "ring", origin_hops = 3 }\ncache.capacity = 1_500_000_000'
    assert load(typed, encoding=encoding) == load(clean)


@pytest.mark.parametrize("key", KEYS)
def test_every_key_refuses_a_list_of_nothing(load, key):
    with pytest.raises(InputError, match=f"line 1: {key}: "):
        load(f"{key} = [[]]")
    with pytest.raises(InputError, match=rf"^settings\['{key}'\]: "):
        load_scenario(None, {key: [[]]})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[cache]\n\ncapacty = 1", r"scenario\.toml, line 3: unknown key .*did you mean 'capacity'"),
        ("[topolgy]\nsize = 1", "line 1: .*did you mean 'topology'"),
        ("[workload]\nseed = 1", "line 2: .*did you mean 'seed'"),
        ("capacity = 1", "did you mean 'cache.capacity'"),
        ("places = 1", "unknown key"),
        ("cache = 1", "is a section"),
        ("future = 1\nformat = 2", "line 2: format 2 .*upgrade"),
        ("[cache]\ncapacity = 5 GB", "line 2: .*in quotes"),
        ("[workload]\nzipf = 0,8", "line 2: .*decimal point"),
        ("[cache]\ncapacity = \u201c5GB\u201d", "straight quotes"),
        ("[cache]\ncapacity = -1", "line 2: cache.capacity: -1 is negative"),
        ("[cache]\ncapacity = 1\nCapacity = 2", "twice"),
        ("[workload]\nzipf = nan", "line 2: workload.zipf"),
        ("[workload]\nitems = 10.000", "could mean"),
        ("[workload]\nitems = true", "not a whole number"),
        ('[workload]\nitem_size = ["2MB", "1MB"]', "least, most"),
        ("[workload]\nwarmup = 1.5", "neither a share"),
        ('[workload]\ntrace = "t"\nclients = { alice = "s1" }', "name a CSV file"),
        ("[topology]\ndelay = 10", "needs a unit"),
        ("[topology]\nloss = 1", "1%"),
        ('[topology]\nkind = "rign"', "did you mean 'ring'"),
        ('[topology]\nfile = "f"\nname = "n"', "line 2: topology.file does not go with topology.name"),
        ('[workload]\ntrace = "t"\ndemand = "d"', "does not go with"),
        ('[workload]\ntrace = "t"\nrequests = 5', "line 3: .*workload.limit"),
        ("[workload]\ntrain = 0.5", "needs workload.trace"),
        ("[emulation]\nspeed = 2", "needs workload.trace"),
        ("[emulation]\nmtu = 575", "at least 576 and at most 9,000"),
        ("[emulation]\nscale = 0", "above 0 and at most 1"),
        ("[coding]\nchunks = 129", "at most 128"),
        ('[[events]]\nat = 1\naction = "cache-down"', "needs `station`"),
        ('[[events]]\nat = 1\naction = "controller-restart"\n[[events]]\nat = 1', "line 4: .*needs `action`"),
        ('[[events]]\nat = 1\naction = "replace"\nscheme = "ip"\nstation = "a"', "takes no `station`"),
    ],
)
def test_refusals(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


def test_set(load):
    scenario = load(
        '[cache]\ncapacity = "2GB"\n[workload]\nzipf = 1.2',
        *(
            "seed=3",
            "seed = 4",
            "cache.capacity.s1=1 kB",
            "topology.stations=[s1,s2]",
            "topology.gateway=007",
        ),
        *("workload.item_size=1kB..2kB", "workload.zipf=", "emulation.capture=True"),
        'events=[{at = 1, action = "cache-down", station = "s1"}]',
    )
    assert (scenario.seed, scenario.cache.capacity) == (4, {"default": 2 * 10**9, "s1": 1000})
    assert (scenario.topology.stations, scenario.topology.gateway) == (("s1", "s2"), "007")
    assert (scenario.workload.item_size, scenario.workload.zipf) == ((1000, 2000), 0.8)
    assert scenario.emulation.capture and scenario.events == (Event(1, "cache-down", "s1"),)


def test_set_replaces_rivals_and_reads_paths_from_here(load):
    text = '[topology]\nkind = "ring"\nsize = 4\n[workload]\nitems = 5\nrequests = 9\nwarmup = 2'
    scenario = load(text, "topology.file=net.csv", "workload.trace=a=b.log")
    assert (scenario.topology.file, scenario.workload.trace) == (
        Path.cwd() / "net.csv",
        Path.cwd() / "a=b.log",
    )
    assert scenario.workload.warmup == 2
    assert load(FULL, "topology.kind=line").topology.file is None


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("seed", "key=value"),
        ("cache.capacty=1", "--set cache.capacty=1: .*did you mean"),
        ("seed.x=1", "unknown key"),
        ("solver.gap.x=1", "not a table"),
        ("topology.size=4", "--set topology.size=4: .*does not go with topology.file"),
        ("workload.items=4", "does not go with workload.trace"),
    ],
)
def test_refused_overrides(load, override, cause):
    with pytest.raises(InputError, match=cause):
        load(FULL, override)


@pytest.mark.parametrize(
    ("settings", "texts"),
    [
        ({"cache.capacity": "1 GB", "Workload.Items": 1000}, ["cache.capacity=1GB", "workload.items=1000"]),
        ({"cache": {"capacity": 1e9}, "format": 1}, ["cache.capacity=1GB"]),
        ({"cache.capacity": 0.07 * 10**6}, ["cache.capacity=70kB"]),
        (
            {"cache.capacity": {"s1": "1 GB", 2: np.int64(5), "default": 0}},
            ["cache.capacity={s1='1GB',2=5,default=0}"],
        ),
        ({"cache.capacity": pd.Series({"s1": 5})}, ["cache.capacity={s1=5}"]),
        ({"cache": {"capacity.Old Town": 5}}, ["cache.capacity.Old Town=5"]),
        ({"workload.zipf": np.float32(0.9), "seed": np.uint8(3)}, ["workload.zipf=0.9", "seed=3"]),
        ({"workload.zipf": 1.125, "workload.items": 1e3}, ["workload.zipf=1.125", "workload.items=1000"]),
        ({"workload.item_size": (1000, 2000)}, ["workload.item_size=1kB..2kB"]),
        (
            {"workload.zipf": Fraction(1, 2), "seed": Decimal(2**62 + 1)},
            ["workload.zipf=0.5", f"seed={2**62 + 1}"],
        ),
        ({"workload.users": np.array([1, 2])}, ["workload.users=[1,2]"]),
        (
            {"topology.stations": range(2), "emulation.shape": np.False_},
            ["topology.stations=0,1", "emulation.shape=no"],
        ),
        ({"topology.delay": timedelta(milliseconds=5)}, ["topology.delay=5ms"]),
        ({"workload.trace": Path("a.log")}, ["workload.trace=a.log"]),
        (
            {
                "events": [
                    {"at": np.int64(1), "action": "link-up", "link": (0, 1)},
                    Event(2, "controller-restart"),
                ]
            },
            ["events=[{at=1, action='link-up', link=[0,1]}, {at=2, action='controller-restart'}]"],
        ),
    ],
)
def test_python_values_mean_what_their_text_does(load, settings, texts):
    scenario = load_scenario(None, settings)
    assert scenario == load_scenario(None, texts) == load(scenario_toml(scenario)) != Scenario()


def test_overrides_apply_in_order_and_none_restores_the_default(load):
    scenario = load(
        FULL, {"seed": 2, "workload": None, "emulation.speed": None}, "seed=3", {"cache.capacity.a b": None}
    )
    assert (scenario.seed, scenario.workload) == (3, Scenario().workload)
    assert scenario.cache.capacity == {"default": 5 * 10**9}


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"cache.capacity": -1}, r"settings\['cache.capacity'\]: .*negative"),
        ({"cache": {"capacity": 1.5}}, r"settings\['cache.capacity'\]: .*is its unit missing"),
        ({"cache.capacity": float("nan")}, "is not a size"),
        ({"cache.capacty": 1}, r"settings\['cache.capacty'\]: .*did you mean 'capacity'"),
        ({"cache": 1}, "is a section"),
        ({3: 1}, "unknown key"),
        ({"workload.items": True}, "not a whole number"),
        ({"workload.limit": 5}, r"settings\['workload.limit'\]: workload.limit needs workload.trace"),
        ({"workload.demand": pd.DataFrame()}, "expected the path of a file, not a DataFrame"),
        ({"topology.kind": "ring", "topology.name": "n"}, "does not go with topology.kind"),
        ({"events": {"at": 1}}, "a list of tables"),
        ([("seed", 1)], "settings: expected keys with values"),
    ],
)
def test_refused_settings(settings, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(None, settings)
