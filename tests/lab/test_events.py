"""Failures and re-placement under traffic, on the real lab."""

import pytest

from tests.lab.support import SMALL, events, result_of, table, write_scenario, write_traced

pytestmark = pytest.mark.lab
COPIES = {"format": 1, "stored": {"b": {"x": 1, "y": 1}, "e": {"x": 1}}}


def run_own(cellcache, folder):
    done = cellcache("run", "scenario.toml", "--placement", "own.json", "--out", "out", "--json")
    return result_of(done)["schemes"]["custom"], table(folder / "out" / "requests" / "custom.csv")


def sources(rows, stop, station, item):
    """Where the last such request before `stop` was served from."""
    row = [row for row in rows[:stop] if (row["station"], row["item"]) == (station, item)][-1]
    return {row["peer"] or kind for kind in ("local", "peer", "origin") if float(row[f"{kind}_bytes"])}


def test_a_cache_dies_and_returns(cellcache, tmp_path):
    down, up = {"at": 60, "action": "cache-down"}, {"at": 360, "action": "cache-up"}
    write_traced(
        tmp_path, "rate = 100\n" + events(down | {"station": "b"}, up | {"station": "b"}), 55, COPIES
    )
    scheme, rows = run_own(cellcache, tmp_path)
    assert scheme["failed"] == 0
    assert [sources(rows, stop, "c", "x") for stop in (60, 360, None)] == [{"b"}, {"e"}, {"b"}]
    assert [sources(rows, stop, "b", "y") for stop in (60, 360, None)] == [{"local"}, {"origin"}, {"local"}]
    died, returned = scheme["details"]["events"]
    assert died["recovery_seconds"] > 0 and returned["moved_bytes"] == 200_000
    # In each of 20 rounds, y costs 26 hops more for the five stations, and x costs 4 more.
    assert died["extra_energy_j"] == pytest.approx(20 * 30 * 100_000 * 4e-6, rel=0.1)


def test_a_link_goes_down_and_returns(cellcache, tmp_path):
    link = {"link": ["b", "d"]}
    schedule = events({"at": 60, "action": "link-down"} | link, {"at": 360, "action": "link-up"} | link)
    write_traced(tmp_path, "rate = 100\n" + schedule, 40, COPIES)
    scheme, rows = run_own(cellcache, tmp_path)
    assert scheme["failed"] == 0
    assert [sources(rows, stop, "d", "x") for stop in (60, 360, None)] == [{"b"}, {"e"}, {"b"}]
    assert scheme["details"]["events"][0]["extra_energy_j"] > 0
    hops = scheme["byte_hops"]
    assert hops["predicted"] < hops["delivered"] == pytest.approx(hops["wire"], rel=0.03)


def test_only_requests_without_a_path_fail(cellcache, tmp_path):
    cuts = [{"at": 0, "action": "link-down", "link": ends} for ends in (["d", "e"], ["a", "e"])]
    write_traced(tmp_path, "rate = 100\n" + events(*cuts), 20, COPIES)
    scheme, rows = run_own(cellcache, tmp_path)
    assert {(row["station"], row["item"]) for row in rows if row["succeeded"] == "false"} == {
        ("e", item) for item in "ywz"
    }
    assert scheme["valid"] and "had no path" in scheme["warnings"][0]


def test_coded_items_decode_from_what_is_left(cellcache, tmp_path):
    halves = {"format": 1, "stored": {station: {"x": 0.5} for station in "bde"}}
    write_traced(
        tmp_path, "rate = 100\n" + events({"at": 60, "action": "cache-down", "station": "b"}), 25, halves
    )
    scheme, rows = run_own(cellcache, tmp_path)
    assert scheme["failed"] == 0
    assert [sources(rows, stop, "d", "x") for stop in (60, None)] == [{"b"}, {"e"}]
    assert sources(rows, None, "b", "x") <= {"a", "d", "e"}  # decoded at a neighbour, not sent by the origin
    assert scheme["details"]["coding"]["repairs"] > 0


@pytest.mark.parametrize(
    "event", [{"action": "controller-restart"}, {"action": "switch-reconnect", "station": "d"}]
)
def test_rules_survive_or_return(cellcache, tmp_path, event):
    write_traced(tmp_path, "rate = 100\n" + events({"at": 30} | event), 40, COPIES)
    scheme, _ = run_own(cellcache, tmp_path)
    assert scheme["failed"] == 0 and scheme["details"]["events"][0]["rules_changed"] > 0
    assert sum(row[2] for row in scheme["traffic"]) >= 602 * 100_000
    if event["action"] == "controller-restart":
        assert scheme["retries"] == 0 and scheme["byte_hops"]["delivered"] == scheme["byte_hops"]["predicted"]


@pytest.mark.parametrize(("before", "after"), [("local", "coded"), ("coded", "greedy"), ("lru", "ip")])
def test_re_placement_under_traffic(cellcache, tmp_path, before, after):
    text = SMALL.replace("requests = 400", "requests = 1200") + "rate = 150\n"
    write_scenario(tmp_path, text + events({"at": 50, "action": "replace", "scheme": after}))
    scheme = result_of(cellcache("run", "scenario.toml", "--scheme", before, "--json"))["schemes"][before]
    simulated = result_of(
        cellcache("simulate", "scenario.toml", "--scheme", before, "--scheme", after, "--json")
    )
    (record,) = scheme["details"]["events"]
    assert scheme["failed"] == 0 and max(scheme["details"]["peak_cache_bytes"]) <= 500_000
    assert 0 < record["moved_bytes"] <= 2_500_000
    assert 5 * 4e-6 * record["moved_bytes"] <= record["moved_energy_j"] <= 8 * 4e-6 * record["moved_bytes"]
    assert scheme["energy"]["moved_j"] == record["moved_energy_j"]
    assert 0 < scheme["energy"]["protocol_j"] < 0.05 * scheme["energy_j"]
    old, new = (simulated["schemes"][name]["energy_j"] / 1200 for name in (before, after))
    expected = pytest.approx(record["moved_energy_j"] / (old - new), abs=1) if old > new else None
    assert record["payback_requests"] == expected


def test_a_closed_loop_waits_for_its_events_so_their_costs_are_exact(cellcache, tmp_path):
    schedule = events(
        {"at": 15, "action": "cache-down", "station": "b"},
        {"at": 20, "action": "cache-up", "station": "e"},
        {"at": 45, "action": "replace", "scheme": "none"},
        {"at": 60, "action": "link-down", "link": ["a", "origin"]},
    )
    write_traced(tmp_path, schedule, 5, COPIES)
    scheme, _ = run_own(cellcache, tmp_path)
    died, pointless, replaced, cut = scheme["details"]["events"]
    assert died["extra_energy_j"] == pytest.approx(2 * 30 * 100_000 * 4e-6, rel=0.05)
    assert (pointless["extra_energy_j"], pointless["skipped"]) == (0, "the cache is already up")
    assert died["retries"] == replaced["retries"] == replaced["moved_bytes"] == 0
    assert scheme["failed"] == 17 and cut["extra_energy_j"] is None
