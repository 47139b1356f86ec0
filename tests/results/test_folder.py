import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.formatting import file_stem, quantity
from testbed.model.outcome import Transfers
from testbed.model.settings import CodingSettings, Scenario
from testbed.report.table import print_run
from testbed.results.folder import ResultsFolder
from testbed.results.record import add_scheme, new_result
from testbed.results.request_totals import RequestTotals
from tests.results.measured import AWKWARD, measured, simulated, written
from tests.simulation.small import line_instance, online, placed

# s0 holds item 0. Its own request is local, s1's crosses 1 hop, and s1's for item 1 crosses 11.
INSTANCE = line_instance([1000, 2000], [1000, 0], [(0, 0), (1, 0), (1, 1)])
MINE, LRU = placed([[1, 0], [0, 0]], prices=np.array([2.0, 3.0])), online("lru")


def finished(tmp_path, instance, *outcomes):
    return written(tmp_path / "out", instance, *outcomes)


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_simulated_result_by_hand(tmp_path):
    result = finished(tmp_path, INSTANCE, simulated(INSTANCE, MINE), simulated(INSTANCE, LRU))
    mine = result["schemes"]["mine"]
    assert (result["format"], result["valid"], result["complete"]) == (1, True, True)
    assert (
        json.dumps(mine["byte_hops"]) == '{"predicted": 23000, "delivered": null, "wire": null, "moved": 0}'
    )
    assert mine["shares"] == {"local": 0.25, "peer": 0.25, "origin": 0.5}
    assert mine["energy_j"] == pytest.approx(8e-6 * (3.5 * 4000 + 0.5 * 23000))
    assert mine["energy"]["origin_link_j"] == pytest.approx(8e-6 * 0.5 * 20000)
    assert mine["saving"] == pytest.approx({"total": 1 - 25.5 / 35.5, "backhaul": 1 - 23 / 43})
    assert mine["placement"]["prices"] == {"unit": "J", "per_gb": pytest.approx([8000, 12000])}
    assert (tmp_path / "out/requests/mine.csv").read_text().splitlines() == [
        "request,station,item,bytes,local_bytes,peer_bytes,origin_bytes,peer,predicted_byte_hops",
        "0,s0,i0,1000,1000,0,0,,0",
        "1,s1,i0,1000,0,1000,0,s0,1000",
        "2,s1,i1,2000,0,0,2000,,22000",
    ]
    links = {
        (row["source"], row["target"]): row["predicted_bytes"]
        for row in rows(tmp_path / "out/links.csv")
        if row["scheme"] == "mine"
    }
    assert links == {("s0", "s1"): "3000", ("s1", "s0"): "0", ("s0", "origin"): "0", ("origin", "s0"): "2000"}
    assert json.loads((tmp_path / "out/placements/mine.json").read_text())["stored"]["s0"] == {"i0": 1}
    assert f"# numpy {np.__version__}" in (tmp_path / "out/scenario.toml").read_text()


def test_emulated_energy_comes_from_the_counters_with_each_overhead_apart(tmp_path):
    outcome = measured(INSTANCE, MINE, coding_byte_hops=300.0, fill_byte_hops=11000.0, details={"rules": 4})
    mine = finished(tmp_path, INSTANCE, outcome)["schemes"]["mine"]
    assert mine["byte_hops"] == {
        "predicted": 23000,
        "delivered": 23000,
        "wire": 25300,
        "moved": 0,
        "coding": 300,
        "fill": 11000,
    }
    assert all(type(count) is int for count in mine["byte_hops"].values())
    assert mine["energy_j"] == pytest.approx(0.204 * 1.1)
    expected = {"radio_j": 0.1232, "backhaul_j": 0.1012, "origin_link_j": 0.088, "predicted_j": 0.204}
    expected |= {"payload_j": 0.204, "coding_j": 0.0012, "protocol_j": 0.0192, "fill_j": 0.044}
    assert mine["energy"] == pytest.approx(expected | {"moved_j": 0})
    assert (mine["latency"]["p50"], mine["latency"]["p99"]) == pytest.approx((0.051, 0.1))
    assert mine["link_bytes"] == [[3300, 0], [0, 2200]]
    first = rows(tmp_path / "out/links.csv")[0]
    assert (first["predicted_bytes"], first["counted"], first["unexplained"]) == ("3000", "3300", "0")
    assert mine["details"] == {"rules": 4}
    assert [row["latency_seconds"] for row in rows(tmp_path / "out/requests/mine.csv")] == [
        "0.001",
        "0.051",
        "0.101",
    ]


def test_shares_come_from_what_was_delivered_and_problems_are_printed(tmp_path, capsys):
    from_origin = simulated(INSTANCE, placed(np.zeros((2, 2)))).predicted
    wrong = measured(INSTANCE, MINE, delivered=from_origin, problems=["s0 lacks i0"], warnings=["no netem"])
    result = finished(tmp_path, INSTANCE, measured(INSTANCE, LRU), wrong)
    mine = result["schemes"]["mine"]
    assert (result["valid"], mine["valid"], result["schemes"]["lru"]["valid"]) == (False, False, True)
    assert (mine["shares"]["origin"], mine["byte_hops"]["delivered"]) == (1, 43000)
    print_run(result)
    for text in (capsys.readouterr().out, (tmp_path / "out/report.html").read_text()):
        assert (
            "mine: s0 lacks i0" in text
            and "mine: no netem" in text
            and "contradicts the plan for mine" in text
        )


def test_failed_requests_make_a_result_invalid(tmp_path):
    nothing = Transfers(*(np.zeros(0, kind) for kind in (np.int64, np.int32, np.int32, float)))
    failed = {"delivered": nothing, "succeeded": np.zeros(3, bool), "latencies": np.full(3, np.nan)}
    result = finished(tmp_path, INSTANCE, measured(INSTANCE, MINE, **failed))
    assert (result["valid"], result["schemes"]["mine"]["failed"]) == (False, 3)
    row = rows(tmp_path / "out/requests/mine.csv")[0]
    assert (row["succeeded"], row["latency_seconds"]) == ("false", "")


def test_events_are_shown(tmp_path, capsys):
    events = [
        {"at": 1, "action": "cache-down", "target": "s0", "recovery_seconds": 0.25, "extra_energy_j": 1500},
        {"at": 2, "action": "replace", "target": "ip", "moved_bytes": 3e9, "payback_requests": 1234},
    ]
    print_run(finished(tmp_path, INSTANCE, measured(INSTANCE, MINE, details={"events": events})))
    for text in (capsys.readouterr().out, (tmp_path / "out/report.html").read_text()):
        assert all(part in text for part in ("cache-down", "1.50 kJ", "3.00 GB", "1,234 requests"))
        assert ("250 ms" in text) == ("recovery (times this machine)" in text) == ("<html" in text)
        assert "agrees with the plan" not in text


def test_a_relayed_miss_counts_once_as_the_origins(tmp_path):
    instance = line_instance([100], [100, 0], [(1, 0), (1, 0)])
    plan = online("lru", "hash", homes=np.zeros(1, np.int32))
    scheme = finished(tmp_path, instance, simulated(instance, plan))["schemes"]["hash"]
    assert scheme["shares"] == {"local": 0, "peer": 0.5, "origin": 0.5}
    assert scheme["byte_hops"]["predicted"] == 1200


def test_thirds_of_a_byte_add_up_exactly_and_rounding_is_priced_against_the_bound(tmp_path):
    instance = line_instance(
        [10], [9, 9], [(1, 0)] * 3000, scenario=Scenario(coding=CodingSettings(chunks=3))
    )
    plan = placed([[1 / 3], [1 / 3]], 3, bound=100.0)
    plan = replace(plan, placement=replace(plan.placement, byte_hops=103.0), unrounded_byte_hops=101.0)
    scheme = finished(tmp_path, instance, simulated(instance, plan))["schemes"]["mine"]
    assert repr(scheme["byte_hops"]["predicted"]) == "120000"
    assert scheme["placement"]["rounding"]["cost"] == pytest.approx(0.03)
    assert rows(tmp_path / "out/requests/mine.csv")[-1]["peer_bytes"] == "3.333333"


def test_many_requests_and_long_labels_are_written_whole(tmp_path):
    pairs = np.random.default_rng(1).integers(0, 2, (30_000, 2)).tolist()
    items = ["é" * 500, "b"]
    instance = line_instance([10**11 + 1, 1], [0, 0], pairs, items=items)
    finished(tmp_path, instance, simulated(instance, LRU))
    found = [
        (row["request"], row["item"], row["predicted_byte_hops"])
        for row in rows(tmp_path / "out/requests/lru.csv")
    ]
    assert found == [
        (str(number), items[item], str((10**11 + 1, 1)[item] * (10 + station)))
        for number, (station, item) in enumerate(pairs)
    ]


def test_labels_stay_text(tmp_path, capsys):
    count = len(AWKWARD)
    instance = line_instance(
        [5] * count, [5] * count, [(n, n) for n in range(count)], stations=AWKWARD, items=AWKWARD
    )
    result = finished(
        tmp_path, instance, *(measured(instance, placed(np.eye(count), name=name)) for name in AWKWARD)
    )
    guarded = [f"'{label}" if label.startswith("=") else label for label in AWKWARD]
    out = tmp_path / "out"
    assert [row["scheme"] for row in rows(out / "summary.csv")] == guarded
    assert {row["source"] for row in rows(out / "links.csv")} == {*guarded, "origin"}
    for scheme in result["schemes"].values():
        path = out / scheme["files"]["requests"]
        assert path.parent == out / "requests" and path.name.isascii()
        assert [(row["station"], row["item"]) for row in rows(path)] == list(
            zip(guarded, guarded, strict=True)
        )
    assert len(list(out.glob("requests/*"))) == count
    assert '"x;=2"' in (out / "summary.csv").read_text()
    print_run(result)
    printed = capsys.readouterr().out
    assert all(label in printed for label in AWKWARD[:-1]) and "\x1b" not in printed


def test_a_result_says_that_it_is_incomplete_until_it_is_finished(tmp_path, capsys):
    unfinished = new_result(INSTANCE, emulated=False)
    folder = ResultsFolder(tmp_path / "out", INSTANCE, unfinished)
    add_scheme(unfinished, RequestTotals(INSTANCE, simulated(INSTANCE, LRU)))
    folder.write_result()
    result = json.loads((folder.path / "result.json").read_text())
    assert (result["complete"], list(result["schemes"])) == (False, ["lru"])
    print_run(result)
    assert "INCOMPLETE" in capsys.readouterr().out


def test_results_are_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first, second = (
        ResultsFolder(None, INSTANCE, new_result(INSTANCE, emulated=False)).path for _ in range(2)
    )
    assert first != second
    with pytest.raises(InputError, match="not empty"):
        ResultsFolder(first, INSTANCE, new_result(INSTANCE, emulated=False))
    with pytest.raises(InputError, match="is a file"):
        ResultsFolder(first / "scenario.toml", INSTANCE, new_result(INSTANCE, emulated=False))


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (999_600, "J", "1.00 MJ"),
        (0.00123, "s", "1.23 ms"),
        (4000, "s", "4000 s"),
        (7, "B", "7 B"),
        (-25e3, "J", "-25.0 kJ"),
    ],
)
def test_quantities(value, unit, text):
    assert quantity(value, unit) == text


def test_file_names_differ_in_more_than_case():
    assert file_stem("My:Scheme", ["my-scheme"]) == "my-scheme-2"
