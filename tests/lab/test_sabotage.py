"""The validation can fail. Each fault is made from outside, while the lab's main process is paused."""

import json
import os
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.cache.conftest import store_file
from tests.lab.support import OWN, Run, events, result_of, table, write_traced

pytestmark = pytest.mark.lab
Z, Z_ADDRESS = 3, "10.128.0.4"
STATION_B = '{"number": 1,'


@contextmanager
def sabotaged(folder, problems, placement=OWN, extra="", after="rules confirmed", status=1):
    """z is asked for last, some seconds after the rules are in."""
    write_traced(folder, "rate = 15\n" + extra, rounds=4, placement=placement)
    with Run(folder, "--placement", "own.json") as run:
        run.until(after)
        lab = run.pid("ovs-vswitchd")
        parent = int(Path(f"/proc/{lab}/stat").read_text().split()[3])
        os.kill(parent, signal.SIGSTOP)
        try:
            yield run
        finally:
            os.kill(parent, signal.SIGCONT)
        result = result_of(run.finish(), status)
    assert result["valid"] == (status == 0)
    problems += result["schemes"]["custom"]["problems"]


def add_rule(run, switch, rule):
    run.inside("ovs-vswitchd", "ovs-ofctl", "-O", "OpenFlow13", "add-flow", switch, rule)


def spoil_store(run):
    store = store_file(run.pid(STATION_B))
    with store.open("r+b") as file:
        for offset in range(500, store.stat().st_size, 50_000):
            os.pwrite(file.fileno(), b"spoilt", offset)


def test_a_rule_that_names_the_wrong_source(tmp_path):
    with sabotaged(tmp_path, problems := []) as run:
        match = f"priority=200,ip,in_port=1,nw_dst={Z_ADDRESS}"
        add_rule(run, "s4", f"{match},actions=set_field:02:00:0a:03:00:01->eth_dst,goto_table:1")
    assert problems == [
        "station 'd', item 'z': the plan takes 100,000 bytes from station 'b', "
        "but it got 100,000 bytes from the origin"
    ]


def test_a_detour_that_only_the_counters_can_see(tmp_path):
    with sabotaged(tmp_path, problems := []) as run:
        # From a to d by c, where the model goes by b. Port 5 of a leads to c.
        add_rule(run, "s1", "table=1,priority=100,dl_dst=02:00:0a:01:00:04,actions=output:5")
    assert {line.split(":")[0] for line in problems} == {
        f"link {a!r} to {b!r}" for a, b in ("ab", "bd", "ac", "cd")
    }


def test_an_item_missing_from_a_cache(tmp_path):
    with sabotaged(tmp_path, problems := []) as run:
        order = json.dumps({"items": [Z]})
        run.inside(STATION_B, "curl", "-sSf", "--noproxy", "*", "-d", order, "http://127.0.0.1:8081/evict")
    assert "station 'd', item 'z': HTTP 404 Not Found (the plan: 100,000 bytes from station 'b')" in problems
    assert "station 'b', item 'z': the cache holds 0% of it, and the plan 100%" in problems


def test_a_corrupted_body(tmp_path):
    with sabotaged(tmp_path, problems := []) as run:
        spoil_store(run)
    assert "station 'd', item 'z': the body is corrupt (the plan: 100,000 bytes from station 'b')" in problems


def test_a_corrupted_chunk_is_replaced_but_reported(tmp_path):
    placement = {"format": 1, "stored": {"b": {"z": 0.75}, "c": {"z": 0.75}}}
    with sabotaged(tmp_path, problems := [], placement) as run:
        spoil_store(run)
    assert "station 'b', item 'z': 2 chunks are corrupt or missing" in problems
    assert json.loads((tmp_path / "out" / "result.json").read_text())["schemes"]["custom"]["failed"] == 0


def test_stray_radio_traffic_even_while_an_event_strikes(tmp_path):
    restart = events({"at": 5, "action": "controller-restart"})
    with sabotaged(tmp_path, problems := [], extra=restart, after="at request 5") as run:
        run.inside("mininet:u1", "ping", "-q", "-f", "-c", "50", "-s", "8000", "10.2.0.1")
    assert [line.split(":")[0] for line in problems] == ["the radio link of station 'a'"]


def test_stray_http_requests_that_have_no_body(tmp_path):
    restart = events({"at": 5, "action": "controller-restart"})  # its line shows that the meter is running
    with sabotaged(tmp_path, problems := [], extra=restart, after="at request 5") as run:
        url = "http://10.2.0.1/items/1?[1-300]"
        run.inside("mininet:u1", "curl", "-sI", "--noproxy", "*", "-H", "Connection: close", url)
    assert [line.split(":")[0] for line in problems] == ["the radio link of station 'a'"]


def test_packet_loss_leaves_nothing_unexplained_and_is_warned_of_on_a_lossless_link(tmp_path):
    """Every tenth data packet is dropped at the user of d, whose acknowledgements then carry SACK."""
    chain = "chain input { type filter hook input priority 0; meta length > 1000 numgen inc mod 10 0 drop; }"
    with sabotaged(tmp_path, [], extra="mtu = 1500\n", status=0) as run:
        run.inside("mininet:u4", "nft", f"table ip loss {{ {chain}; }}")
    rows = table(tmp_path / "out" / "links.csv")
    assert sum(int(row["retransmitted"]) for row in rows) > 10_000
    # What remains is the odd reset, which is 12 bytes shorter than other packets.
    assert max(int(row["unexplained"]) for row in rows) <= 0
    warnings = json.loads((tmp_path / "out" / "result.json").read_text())["schemes"]["custom"]["warnings"]
    assert any("no link is set to lose packets" in line for line in warnings)
