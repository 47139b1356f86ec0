"""`cellcache run` on the real lab."""

import json
import os
import subprocess

import pytest

from tests.lab.support import SMALL, Run, events, result_of, schemes, table, write_scenario, write_traced

pytestmark = pytest.mark.lab
ALL = ["none", "lru", "lfu", "fifo", "hash", "local", "greedy", "ip", "coded"]
OVERHEAD = ("coding", "http_headers", "packet_headers", "retransmitted")


def assert_links_explained(folder):
    rows = table(folder / "links.csv")
    assert sum(int(row["counted"]) for row in rows) > 0
    for row in rows:
        assert int(row["payload"]) == pytest.approx(float(row["predicted_bytes"]), abs=1)
        explained = int(row["payload"]) + sum(int(row[name]) for name in OVERHEAD)
        assert explained == pytest.approx(int(row["counted"]), rel=0.01, abs=200)


def test_every_scheme_delivers_what_the_simulator_predicts_to_the_byte(cellcache, tmp_path):
    write_scenario(tmp_path)
    caller = {"SUDO_UID": "1234", "SUDO_GID": "1235"}
    result = result_of(
        cellcache("run", "scenario.toml", *schemes(*ALL), "--out", "out", "--json", env=caller)
    )
    simulated = result_of(cellcache("simulate", "scenario.toml", *schemes(*ALL), "--out", "sim", "--json"))
    assert result["valid"] and list(result["schemes"]) == ALL
    for name, scheme in result["schemes"].items():
        hops = scheme["byte_hops"]
        assert hops["delivered"] == hops["predicted"] == simulated["schemes"][name]["byte_hops"]["predicted"]
        assert hops["delivered"] < hops["wire"] < 1.1 * hops["delivered"]
        assert scheme["failed"] == scheme["retries"] == 0
        assert (hops["fill"] > 0) == (name != "none")
        assert max(scheme["details"]["peak_cache_bytes"]) <= 500_000
    assert (
        result["schemes"]["coded"]["byte_hops"]["coding"]
        > 0
        == result["schemes"]["ip"]["byte_hops"]["coding"]
    )
    out = tmp_path / "out"
    assert_links_explained(out)
    assert "nw_dst=10.128.0.1 " in (out / "flows" / "hash.txt").read_text()
    assert "rules confirmed" in (out / "logs" / "controller.log").read_text()
    assert {"openvswitch", "datapath", "mininet"} <= result["versions"].keys()
    assert {(path.stat().st_uid, path.stat().st_gid) for path in [out, *out.rglob("*")]} == {(1234, 1235)}


def test_captures_are_what_the_counters_counted_and_open_in_wireshark(cellcache, tmp_path):
    write_traced(tmp_path, "capture = true\nmtu = 1500\n")
    result_of(cellcache("run", "scenario.toml", "--placement", "own.json", "--out", "out", "--json"))
    assert_links_explained(tmp_path / "out")
    fields = ["-T", "fields", "-e", "frame.len", "-e", "http.request.uri", "-e", "http.request.method"]
    capture = tmp_path / "out" / "captures" / "custom" / "s1-origin.pcap"
    with capture.open("rb") as file:
        shown = subprocess.run(
            ["tshark", "-r", "-", *fields], stdin=file, capture_output=True, text=True, check=True
        )
    frames = [line.split("\t") for line in shown.stdout.splitlines()]
    counted = [
        int(row["counted"]) for row in table(tmp_path / "out" / "links.csv") if "origin" in row.values()
    ]
    assert sum(int(frame[0]) for frame in frames) == sum(counted)
    assert max(int(frame[0]) for frame in frames) == 1514
    assert len({frame[1] for frame in frames if frame[2] == "GET"}) == 1  # only w is in no cache


@pytest.mark.parametrize("code", ["raptorq", "rlnc"])
def test_two_half_caches_need_the_origin_under_ip_but_not_under_coded(cellcache, tmp_path, code):
    (tmp_path / "demand.csv").write_text("station,item,rate,size\ns1,film,1,1000002\ns2,film,1,1000002\n")
    settings = [
        "topology.size=2",
        "cache.capacity=500001",
        "workload.demand=demand.csv",
        "workload.requests=10",
    ]
    words = [word for setting in [*settings, f"coding.code={code}"] for word in ("--set", setting)]
    result = result_of(cellcache("run", *words, *schemes("ip", "coded"), "--out", "out", "--json"))
    assert result["schemes"]["ip"]["shares"]["origin"] == 1
    assert result["schemes"]["coded"]["shares"] == {"local": 0.5, "peer": 0.5, "origin": 0}
    from_origin = {
        row["scheme"]: int(row["counted"])
        for row in table(tmp_path / "out" / "links.csv")
        if row["source"] == "origin"
    }
    assert from_origin["coded"] == 0 and from_origin["ip"] > 10_000_020


def test_awkward_labels_run_and_stay_text(cellcache, tmp_path):
    labels = ["Old Town", 'say "hi"', "<b>&x", "=1+1", "a;touch pwned", "$(id)", "東京駅前第一基地局二号"]
    quoted = ['"' + label.replace('"', '""') + '"' for label in labels]
    links = "source,target\n" + "".join(f"{quoted[0]},{label}\n" for label in quoted[1:])
    write_scenario(tmp_path, SMALL.replace('gateway = "a"', ""), links)
    result = result_of(cellcache("run", "scenario.toml", "--scheme", "greedy", "--out", "out", "--json"))
    assert result["valid"] and result["network"]["stations"] == labels
    assert labels[-1] in (tmp_path / "out" / "flows" / "greedy.txt").read_text()
    assert "<b>&x" not in (tmp_path / "out" / "report.html").read_text()
    assert not list(tmp_path.rglob("pwned"))


def test_a_shaped_link_delivers_its_rate_with_or_without_netem(cellcache, tmp_path):
    write_scenario(tmp_path)
    settings = ["topology.origin_bandwidth=8Mbit/s", "topology.origin_delay=1ms", "workload.requests=80"]
    done = cellcache(
        "run",
        "scenario.toml",
        *(f"--set={each}" for each in settings),
        "--scheme=none",
        "--out=out",
        "--json",
    )
    result = result_of(done)
    (sent,) = [
        int(row["counted"]) for row in table(tmp_path / "out" / "links.csv") if row["source"] == "origin"
    ]
    assert sent * 8 / result["schemes"]["none"]["replay_seconds"] < 1.02 * 8e6
    assert "not emulated" not in done.stderr


def test_a_slow_link_takes_size_over_bandwidth_for_one_item_and_resends_nothing(cellcache, tmp_path):
    write_traced(tmp_path)
    # The first item has the link to itself. The others queue for it, for longer than TCP's usual timeout.
    rows = ["0,b,x,8000", *(f"2,{station},{station},8000" for station in "bcde")]
    (tmp_path / "trace.csv").write_text("\n".join(["time,station,item,size", *rows]))
    words = ["--set=topology.origin_bandwidth=100kbit/s", "--set=emulation.speed=1", *schemes("none", "lru")]
    result = result_of(cellcache("run", "scenario.toml", *words, "--out=out", "--json"))
    for name, scheme in result["schemes"].items():
        latencies = [
            float(row["latency_seconds"]) for row in table(tmp_path / "out/requests" / f"{name}.csv")
        ]
        assert min(latencies) >= 0.64 and max(latencies) >= 4 * 0.64
        assert scheme["energy_j"] < 1.2 * scheme["energy"]["predicted_j"]
    # A handshake's first timeout is fixed, so a few of its bytes may be sent again.
    assert max(int(row["retransmitted"]) for row in table(tmp_path / "out" / "links.csv")) < 200


def test_an_overloaded_link_is_foreseen_and_the_machine_is_not_blamed(cellcache, tmp_path):
    write_traced(tmp_path, "rate = 1000\n", size=20_000)
    done = cellcache(
        "run", "scenario.toml", "--set=topology.origin_bandwidth=1Mbit/s", "--scheme=none", "--json"
    )
    scheme = result_of(done)["schemes"]["none"]
    assert done.stderr.index("the load exceeds the link from 'a' to 'origin'") < done.stderr.index("replayed")
    assert scheme["details"]["pacing"]["overloaded"] and not scheme["details"]["pacing"]["machine_limited"]


def test_an_overload_that_an_event_brings_is_foreseen_and_resends_little(cellcache, tmp_path):
    everything = {"format": 1, "stored": {"b": dict.fromkeys("xywz", 1)}}
    schedule = events({"at": 2, "action": "cache-down", "station": "b"})
    write_traced(tmp_path, "rate = 50\n" + schedule, 2, everything, size=16_000)
    words = "--set=topology.origin_bandwidth=1Mbit/s", "--placement=own.json", "--out=out", "--json"
    done = cellcache("run", "scenario.toml", *words)
    assert result_of(done)["schemes"]["custom"]["details"]["pacing"]["overloaded"]
    assert done.stderr.index("after cache-down b at request 2, the load") < done.stderr.index(
        "at request 2, c"
    )
    uplink = max(table(tmp_path / "out" / "links.csv"), key=lambda row: int(row["retransmitted"]))
    assert int(uplink["retransmitted"]) < 2 * 16_000


POLICY = """
from testbed.model.policy import Policy

class Dice(Policy):
    def __init__(self, capacity, rng):
        super().__init__(capacity, rng)
        self.items = []

    def admit(self, item, size):
        return self.rng.random() < 0.7

    def on_insert(self, item, size):
        self.items.append(item)

    def evict(self):
        return self.items.pop(self.rng.randrange(len(self.items)))
"""


def test_a_users_random_policy_delivers_what_the_simulator_predicts(cellcache, tmp_path):
    write_scenario(tmp_path)
    (tmp_path / "mine.py").write_text(POLICY)
    result = result_of(cellcache("run", "scenario.toml", *schemes("mine:Dice", "hash+mine:Dice"), "--json"))
    assert len(result["schemes"]) == 2
    for scheme in result["schemes"].values():
        assert scheme["byte_hops"]["delivered"] == scheme["byte_hops"]["predicted"]
        assert 0 < scheme["shares"]["origin"] < 1


def test_an_open_loop_keeps_its_rate_or_says_that_it_could_not(cellcache, tmp_path):
    write_scenario(tmp_path)

    def replay(*settings):
        words = [f"--set={setting}" for setting in settings]
        return result_of(cellcache("run", "scenario.toml", *words, *schemes("lru", "hash"), "--json"))[
            "schemes"
        ]

    assert replay("emulation.rate=200")["lru"]["replay_seconds"] > 1.7  # 400 requests
    for scheme in replay("emulation.rate=1000000", "workload.requests=3000").values():
        assert scheme["byte_hops"]["delivered"] == scheme["byte_hops"]["predicted"]
        assert scheme["details"]["pacing"]["machine_limited"] and "latencies mislead" in scheme["warnings"][0]


def test_a_trace_is_replayed_at_its_own_times(cellcache, tmp_path):
    write_traced(tmp_path, "speed = 10\n")
    (tmp_path / "trace.csv").write_text("time,station,item,size\n100,a,x,500\n110,b,x,500\n120,a,x,500\n")
    result = result_of(cellcache("run", "scenario.toml", "--scheme", "lru", "--json"))
    assert result["schemes"]["lru"]["replay_seconds"] > 1.99
    assert result["schemes"]["lru"]["shares"]["local"] == pytest.approx(1 / 3)


def test_two_runs_at_once_both_succeed(tmp_path):
    write_scenario(tmp_path)
    with Run(tmp_path, "--scheme=lru", out="one") as one, Run(tmp_path, "--scheme=lru", out="two") as two:
        first, second = (result_of(run.finish())["schemes"]["lru"] for run in (one, two))
    assert first["valid"] and first["byte_hops"]["delivered"] == second["byte_hops"]["delivered"]


def test_a_chain_too_long_for_patch_ports_still_works(cellcache):
    settings = [
        "topology.kind=line",
        "topology.size=70",
        'topology.stations=["s1","s70"]',
        "topology.gateway=s1",
    ]
    settings += ["workload.items=5", "workload.requests=10", "emulation.scale=0.001", "emulation.timeout=60"]
    assert result_of(cellcache("run", *(f"--set={each}" for each in settings), "--scheme=none", "--json"))[
        "valid"
    ]


def test_a_real_web_log_over_a_real_network(cellcache, shared_data):
    settings = {
        "topology.file": shared_data / "topologies" / "Abilene.graphml",
        "workload.trace": shared_data / "traces" / "nasa-jul95.log",
        "cache.capacity": "1MB",
    }
    words = [f"--set={key}={json.dumps(os.fspath(value))}" for key, value in settings.items()]
    for scheme in result_of(cellcache("run", *words, *schemes("lru", "coded"), "--json"))["schemes"].values():
        assert (scheme["requests"], scheme["failed"], scheme["scale"]) == (6394, 0, 1)
        assert scheme["byte_hops"]["delivered"] == scheme["byte_hops"]["predicted"]
