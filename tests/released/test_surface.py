"""What the releases made public. Later releases may add to it, and never take from it.

Release 0.1.0 wrote the folders in format1/ from seeded.toml, and 0.2.0 the one in format1/0.2.0/. Never
regenerate them.
"""

import csv
import inspect
import json
import re
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import cellcache
from testbed import api
from testbed.attach import CachingNetwork
from testbed.cli.main import main
from tests.conftest import ROOT
from tests.report.test_formats import keys

HERE = Path(__file__).parent
SEEDED, STORED = HERE / "seeded.toml", HERE / "format1"

FLAGS = {
    "run": "--json --set --scheme --placement --out --baseline --help-keys",
    "simulate": "--json --set --scheme --placement --out --baseline --help-keys",
    "solve": "--json --set --scheme --gap --epsilon --time-limit --solver --out --export --force",
    "inspect": "--json --set",
    "sweep": "--json --set --scheme --placement --baseline --vary --seeds --emulate --out --jobs --scheduler",
    "paper": "--json --figure --set --seeds --draws --emulate --out --jobs --scheduler",
    "report": "--json",
    "lab": "--json --set --scheme --placement --script --out",
    "doctor": "--json",
}
COMPARING = (
    "scenario=None, schemes=None, settings=None, *, topology=None, requests=None, baseline=None, out=None, "
    "progress=False"
)
SIGNATURES = [
    (cellcache.simulate, COMPARING),
    (cellcache.run, COMPARING),
    (cellcache.sweep, COMPARING + ", vary=(), seeds=5, emulate=False, jobs=None, scheduler=None"),
    (cellcache.load, "folder"),
    (cellcache.Policy, "capacity, rng"),
    (api.make_problem, "rates, sizes, capacities, hops, *, rewards=None, stations=None, items=None"),
    (api.load_problem, "scenario=None, overrides=(), *, topology=None, requests=None"),
    (api.solve, "problem, scheme='ip', *, gap=None, epsilon=0.01, time_limit=None, solver='HiGHS'"),
    (api.evaluate, "problem, stored, *, collaborative=True"),
    (CachingNetwork, "net, stations, origin, *, scenario=None, settings=(), folder=None"),
    (CachingNetwork.load, "self, scheme"),
    (CachingNetwork.measure, "self, scheme"),
    (CachingNetwork.url, "self, item"),
]
# Predicted byte-hops and joules on seeded.toml.
FIGURES = {
    "lru": (21_363_000_000, 136_272),
    "fifo": (21_225_000_000, 135_720),
    "lfu": (18_556_000_000, 125_044),
    "hash": (15_908_000_000, 114_452),
    "none": (27_296_000_000, 160_004),
    "local": (16_558_000_000, 117_052),
    "greedy": (7_065_000_000, 79_080),
    "ip": (6_591_000_000, 77_184),
    "fptas-paper": (6_717_000_000, 77_688),
}


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def command(*words):
    assert main([str(word) for word in words]) == 0


@pytest.mark.parametrize("verb", FLAGS)
def test_verbs_keep_their_flags(verb, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([verb, "--help"])
    assert set(FLAGS[verb].split()) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


@pytest.mark.parametrize(
    ("function", "released"), SIGNATURES, ids=lambda value: getattr(value, "__name__", "")
)
def test_calls_keep_their_arguments(function, released):
    old = inspect.signature(eval(f"lambda {released}: None")).parameters
    new = inspect.signature(function).parameters
    for place, (name, parameter) in enumerate(old.items()):
        assert (new[name].kind, new[name].default) == (parameter.kind, parameter.default)
        assert parameter.kind is parameter.KEYWORD_ONLY or list(new)[place] == name
    assert all(new[name].default is not inspect.Parameter.empty for name in new.keys() - old.keys())


def test_the_api_keeps_its_names_and_fields():
    assert api.SCHEMES[:7] == ("none", "local", "greedy", "ip", "fptas", "fptas-paper", "coded")
    assert issubclass(api.InputError, ValueError) and issubclass(api.Interrupted, KeyboardInterrupt)
    released = {
        api.Problem: "rates sizes capacities hops stations items rewards",
        api.Placement: "scheme stored byte_hops bound status seconds prices collaborative "
        "reward reward_bound ratio",
    }
    for kind, names in released.items():
        assert [field.name for field in fields(kind)][: len(names.split())] == names.split()


def test_the_front_door_keeps_its_names():
    assert {*api.__all__, "CellcacheError", "Policy", "Result", "SweepResult"} <= set(cellcache.__all__)
    shared = {"table", "to_dict", "save", "valid", "warnings", "folder"}
    assert shared | {"requests", "links", "timeline"} <= set(dir(cellcache.Result))
    assert shared | {"points", "complete"} <= set(dir(cellcache.SweepResult))
    assert {"on_insert", "evict", "on_hit", "admit", "on_remove", "now"} <= set(dir(cellcache.Policy))


def test_a_result_of_the_second_release_opens_whole_and_is_reproduced(tmp_path):
    stored = cellcache.load(STORED / "0.2.0")
    document, old = json.loads((stored.folder / "result.json").read_text()), stored.table()
    assert stored.to_dict() == document and "hash+lfu" in (stored.save(tmp_path) / "report.html").read_text()
    again = cellcache.simulate(SEEDED, list(old.index), baseline="edge")
    assert (
        not keys(document["schemes"])
        - keys(again.to_dict()["schemes"])
        - keys({name: {"files": each["files"]} for name, each in document["schemes"].items()})
    )
    assert old.equals(again.table()) and stored.requests().equals(again.requests())
    with (stored.folder / "summary.csv").open(encoding="utf-8-sig") as file:
        columns = next(csv.reader(file))
    assert list(rows(again.save(tmp_path / "again") / "summary.csv")[0])[: len(columns)] == columns


def test_a_seeded_scenario_keeps_its_figures(tmp_path):
    command("simulate", SEEDED, *(f"--scheme={name}" for name in FIGURES), "--out", tmp_path)
    schemes = json.loads((tmp_path / "result.json").read_text())["schemes"]
    for name, (byte_hops, joules) in FIGURES.items():
        assert schemes[name]["byte_hops"]["predicted"] == byte_hops, name
        assert schemes[name]["energy_j"] == pytest.approx(joules), name
        assert schemes[name]["saving"]["total"] == pytest.approx(1 - joules / FIGURES["lru"][1]), name
    coded = api.solve(api.load_problem(SEEDED), "coded", gap=0)
    assert coded.byte_hops == pytest.approx(7_309_793_256.87, rel=1e-6)


@pytest.mark.parametrize("verb", ["simulate", pytest.param("run", marks=pytest.mark.lab)])
def test_a_results_folder_keeps_its_columns(verb, tmp_path):
    command(verb, SEEDED, "--scheme=lru", "--scheme=greedy", "--out", tmp_path)
    of_the_lab = {"delivered_byte_hops", "latency_seconds", "succeeded", "retries"}
    for name in ("summary.csv", "links.csv", "requests/lru.csv", "requests/greedy.csv"):
        old, new = rows(STORED / "run" / name), rows(tmp_path / name)
        columns = [
            column for column in old[0] if verb == "run" or "/" not in name or column not in of_the_lab
        ]
        assert list(new[0])[: len(columns)] == columns and len(new) == len(old)
        if "/" in name:
            same = [column for column in columns if column not in of_the_lab]
            assert [[row[key] for key in same] for row in new] == [[row[key] for key in same] for row in old]
    old, new = (
        json.loads((each / "placements/greedy.json").read_text()) for each in (STORED / "run", tmp_path)
    )
    assert old.keys() <= new.keys() and old["stored"] == new["stored"]


def test_a_sweep_keeps_its_keys_columns_and_means(tmp_path):
    words = ["--scheme=lru", "--scheme=greedy", "--vary=cache.capacity=30MB,60MB", "--seeds=2"]
    command("sweep", SEEDED, *words, "--out", tmp_path)
    old, new = (json.loads((each / "sweep.json").read_text()) for each in (STORED / "sweep", tmp_path))
    assert not [path for path in keys(old) - keys(new) if "versions" not in path]
    for name in ("sweep.csv", "points.csv"):
        assert list(rows(STORED / "sweep" / name)[0]) == list(rows(tmp_path / name)[0])
    old, new = (
        {tuple(row.values())[:3]: float(row["mean"]) for row in rows(each / "sweep.csv")}
        for each in (STORED / "sweep", tmp_path)
    )
    assert {key: new[key] for key in old} == pytest.approx(old)


def test_the_controller_app_reads_the_routes_that_the_environment_names(tmp_path, monkeypatch):
    from controller.app import Redirector

    routes = {"format": 1, "switches": [1], "links": [], "hosts": {}}
    (tmp_path / "routes.json").write_text(json.dumps(routes))
    monkeypatch.setenv("CELLCACHE_ROUTES", str(tmp_path / "routes.json"))
    assert Redirector().OFP_VERSIONS == (4,)
    monkeypatch.setenv("CELLCACHE_ROUTES", str(tmp_path / "absent.json"))
    with pytest.raises(Exception, match=r"absent\.json"):
        Redirector()


def test_the_mn_file_registers_its_names_with_only_mininet_installed(tmp_path):
    """As Debian's `mn` loads it: by executing its text, with none of our libraries at hand."""
    import mininet

    (tmp_path / "mininet").symlink_to(Path(mininet.__file__).parent)
    script = """
import sys, types
try:
    import distutils.version
except ImportError:  # Mininet wants one class of it, which Python 3.12 dropped
    sys.modules["distutils"] = sys.modules["distutils.version"] = types.SimpleNamespace(StrictVersion=str)
names = {}
exec(compile(open(sys.argv[1]).read(), sys.argv[1], "exec"), names)
print(*names["topos"], *names["controllers"])
for arguments in [(3, "ring"), (sys.argv[2],)]:
    print(len(names["topos"]["cellular"](*arguments).switches()))
"""
    (tmp_path / "links.csv").write_text("source,target\na,b\n")
    words = [sys.executable, "-S", "-E", "-c", script, ROOT / "topologies/cellular.py", "links.csv"]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.split() == ["cellular", "cellcache", "3", "2"], done.stderr
