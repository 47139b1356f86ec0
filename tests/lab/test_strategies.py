"""Strategies on the real lab: one agent decides, and real caches move the bytes."""

import hashlib

import pytest

from testbed.cache.content import item_bytes
from testbed.schemes.online import StrategyScheme
from testbed.schemes.registry import built_in
from tests.lab.support import SMALL, answers, events, result_of, schemes, table, write_scenario, write_traced

pytestmark = pytest.mark.lab
WITH_A_HUB = SMALL.replace('gateway = "a"', 'gateway = "a"\ncaches = ["a"]')
MINE = """
import random
import cellcache


class Detour(cellcache.Strategy):
    def __init__(self, network, rng, chance=0.0):
        super().__init__(network, rng)
        self.chance = chance

    def keep(self, station, item, server):
        return [station, item % self.network.origin] if self.rng.random() < self.chance else []

    def victims(self, cache, item):
        return list(self.network.contents(cache))[-4:] if self.network.sizes[item] < 80_000 else None


class Unseeded(cellcache.Strategy):
    def keep(self, station, item, server):
        return [station] * random.getrandbits(1)


class OnlyEven(cellcache.Policy):
    def admit(self, item, size):
        return item % 2 == 0

    def on_insert(self, item, size):
        vars(self).setdefault("stack", []).append(item)

    def evict(self):
        return self.stack.pop()
"""


def both(cellcache, *words, status=0):
    measured = result_of(cellcache("run", "scenario.toml", *words, "--json", "--out", "out"), status)
    return measured["schemes"], result_of(cellcache("simulate", "scenario.toml", *words, "--json"))["schemes"]


@pytest.mark.parametrize("pace", ["", "rate = 1500\n"], ids=["closed loop", "open loop"])
def test_every_strategy_delivers_what_the_simulator_does(cellcache, tmp_path, pace):
    write_scenario(tmp_path, WITH_A_HUB + pace)
    (tmp_path / "mine.py").write_text(MINE)
    ours = [name for name, each in built_in().items() if isinstance(each, StrategyScheme) and not each.homes]
    names = [
        "mine:Detour+arc",
        "nearest-lce+mine:OnlyEven",
        "hash+belady",
        *([] if pace else ["belady", *ours]),
    ]
    measured, simulated = both(cellcache, *schemes(*names), "--set", "parameters.chance=0.5")
    for name in names:
        lab, model = measured[name], simulated[name]
        assert lab["valid"] and lab["byte_hops"]["delivered"] == model["byte_hops"]["predicted"], name
        assert (lab["traffic"], lab["served"]) == (model["traffic"], model["served"]), name
        assert lab["byte_hops"]["wire"] == pytest.approx(lab["byte_hops"]["delivered"], rel=0.05)
        assert lab["details"]["control"]["messages"] >= lab["requests"]
        assert 0 < max(lab["details"]["peak_cache_bytes"]) <= 500_000
    assert len({scheme["byte_hops"]["delivered"] for scheme in measured.values()}) == len(names)


def test_a_strategy_that_is_not_repeatable_is_invalid(cellcache, tmp_path):
    write_scenario(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    done = cellcache("run", "scenario.toml", "--scheme", "mine:Unseeded", "--json")
    assert "against the plan" in result_of(done, 1)["schemes"]["mine:Unseeded"]["problems"][-1]


@pytest.mark.parametrize("pace", ["", "rate = 150\n"], ids=["between requests", "under traffic"])
def test_strategies_survive_every_event(cellcache, tmp_path, pace):
    schedule = events(
        {"at": 50, "action": "cache-down", "station": "b"},
        {"at": 150, "action": "link-down", "link": ["c", "d"]},
        {"at": 250, "action": "cache-up", "station": "b"},
        {"at": 500, "action": "link-up", "link": ["c", "d"]},
        {"at": 550, "action": "switch-reconnect", "station": "d"},
        {"at": 600, "action": "replace", "scheme": "lcd+sieve"},
        *[{"at": 700, "action": "replace", "scheme": "belady"}] * (not pace),
        {"at": 800, "action": "replace", "scheme": "greedy"},
    )
    write_scenario(tmp_path, WITH_A_HUB.replace("requests = 400", "requests = 900") + pace + schedule)
    done = cellcache("run", "scenario.toml", "--scheme", "nearest-lce", "--json", "--out", "out")
    scheme = result_of(done)["schemes"]["nearest-lce"]
    assert scheme["valid"] and scheme["failed"] == 0
    assert any("evicts blindly" in line for line in scheme["warnings"]) == (not pace)
    rows = table(tmp_path / "out" / "requests" / "nearest-lce.csv")

    def used_b(part):
        return any(
            row["peer"] == "b" or (row["station"] == "b" and float(row["local_bytes"])) for row in part
        )

    assert used_b(rows[:50]) and not used_b(rows[120:250]) and used_b(rows[250:600])
    assert any(float(row["peer_bytes"]) for row in rows[200:250])  # the other caches still cooperate


def test_adaptive_goes_on_through_failures(cellcache, tmp_path):
    schedule = events(
        {"at": 50, "action": "cache-down", "station": "b"},
        {"at": 100, "action": "link-down", "link": ["c", "d"]},
        {"at": 200, "action": "cache-up", "station": "b"},
        {"at": 300, "action": "link-up", "link": ["c", "d"]},
    )
    write_scenario(tmp_path, WITH_A_HUB + schedule)
    done = cellcache("run", "scenario.toml", "--scheme", "adaptive", "--json", "--out", "out")
    scheme = result_of(done)["schemes"]["adaptive"]
    assert scheme["valid"] and scheme["failed"] == 0
    assert 0 < max(scheme["details"]["peak_cache_bytes"]) <= 500_000
    peers = [row["peer"] for row in table(tmp_path / "out" / "requests" / "adaptive.csv")]
    assert "b" in peers[:50] and "b" not in peers[70:200] and "b" in peers[200:]
    assert any(peers[110:200])


def test_fetch_shows_who_served_and_who_kept_a_copy(cellcache, tmp_path):
    write_traced(tmp_path)
    curl = "u5 curl -s --noproxy '*' 10.128.0.2 | sha256sum"
    commands = [
        "fetch d x",
        "fetch d x",
        "fetch c x",
        "cache b down",
        "fetch d x",
        curl,
        "cache b up",
        "replay",
    ]
    done = cellcache("lab", "scenario.toml", "--scheme", "lcd", "--out", "out", input="\n".join(commands))
    assert done.returncode == 0, done.stdout + done.stderr
    first, second, sideways, _, after_failure, curled, _, replayed = answers(done.stdout)
    assert first.startswith(
        "100 kB from the origin: origin > a (5 hops)\n100 kB from station 'a': a > b > d (2 hops)\n"
        "station 'a' kept a copy\nintact"
    )
    assert "origin" not in second and "station 'b' kept a copy" in second
    assert sideways.startswith("100 kB from station 'a': a > c (1 hop)\nstation 'c' kept a copy")
    assert "from station 'b'" not in after_failure and "station 'd' kept a copy" in after_failure
    assert hashlib.sha256(item_bytes(1, 0, 100_000)).hexdigest() in curled
    assert "control: " in replayed and replayed.rstrip().endswith("\nvalid")
