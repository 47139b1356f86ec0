"""Schedules on the real lab: copies move between caches, and are in the ledgers."""

import pytest

from tests.lab.support import SMALL, answers, events, result_of, schemes, table, write_scenario

pytestmark = pytest.mark.lab
DRIFTING = SMALL.replace("requests = 400", "requests = 300\ndrift = 1\nwarmup = 100") + (
    "[periodic]\nevery = 100\nmove_weight = 0\n[coding]\nchunks = 4\n"
)


def run(cellcache, *words):
    return result_of(cellcache("run", "scenario.toml", "--out", "out", "--json", *words))["schemes"]


def test_moves_of_items_and_chunks_are_delivered_as_predicted(cellcache, tmp_path):
    write_scenario(tmp_path, DRIFTING)
    names = schemes("periodic+greedy", "periodic+coded", "hindsight")
    measured = run(cellcache, *names)
    simulated = result_of(cellcache("simulate", "scenario.toml", "--json", *names))["schemes"]
    for name in ("periodic+greedy", "periodic+coded"):
        scheme, hops = measured[name], measured[name]["byte_hops"]
        assert hops["delivered"] == hops["predicted"] == simulated[name]["byte_hops"]["predicted"]
        assert scheme["regret"] == simulated[name]["regret"]
        assert scheme["timeline"]["moved_byte_hops"] == simulated[name]["timeline"]["moved_byte_hops"]
        assert scheme["energy"]["moved_j"] == pytest.approx(hops["moved"] * 4e-6) and hops["moved"] > 0
        assert max(scheme["details"]["peak_cache_bytes"]) <= 500_000
        assert any(row["peer"] for row in table(tmp_path / "out" / scheme["files"]["schedule"]))
        links = [row for row in table(tmp_path / "out" / "links.csv") if row["scheme"] == name]
        payloads = [float(row["payload"]) - float(row["predicted_bytes"]) for row in links]
        assert max(map(abs, payloads)) <= 1


@pytest.mark.parametrize(
    "pace", [[], ["--set", "emulation.rate=200", "--set", "topology.bandwidth=500Mbit/s"]]
)
def test_a_schedule_goes_on_through_failures(cellcache, tmp_path, pace):
    cuts = [{"action": "link-down", "at": 90, "link": ends} for ends in (["d", "e"], ["a", "e"])]
    repairs = [cut | {"action": "link-up", "at": 150} for cut in cuts]
    cache = {"at": 50, "action": "cache-down", "station": "b"}
    write_scenario(
        tmp_path, DRIFTING + events(cache, *cuts, *repairs, cache | {"at": 200, "action": "cache-up"})
    )
    scheme = run(cellcache, *schemes("periodic+greedy"), *pace)["periodic+greedy"]
    assert scheme["valid"] and sum(scheme["timeline"]["moved_byte_hops"]) > 0
    assert sum(scheme["timeline"]["failed"][-5:]) == 0
    assert [event["at"] for event in scheme["details"]["events"]] == [50, 90, 90, 150, 150, 200]
    assert 0 < scheme["details"]["events"][-1]["moved_bytes"] <= 500_000


def test_the_prompt_replays_a_schedule_from_its_start_and_changes_to_one(cellcache, tmp_path):
    write_scenario(tmp_path, DRIFTING)
    commands = [
        "replay 150",
        "fetch d 1",
        "replay 150",
        "scheme none",
        "at 150 scheme periodic+local",
        "replay",
    ]
    done = cellcache("lab", "scenario.toml", *schemes("periodic+greedy"), input="\n".join(commands))
    assert done.returncode == 0, done.stdout + done.stderr
    first, fetched, again, _, _, changed = answers(done.stdout)[:6]
    assert "intact" in fetched
    moves = [next(line for line in each.splitlines() if "moves" in line) for each in (first, again, changed)]
    assert moves[0] == moves[1] != moves[2]
