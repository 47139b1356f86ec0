"""Physical scenarios on the real lab: scaled bandwidth, fair queues, and delay and loss without netem."""

import re

import pytest

from tests.lab.support import answers, events, result_of, table, write_scenario

pytestmark = pytest.mark.lab
SCENARIO = """
[topology]
file = "links.csv"
gateway = "a"
bandwidth = "40 Mbit/s"
delay = "30 ms"
origin_delay = "20 ms"
[cache]
capacity = 0
[workload]
trace = "trace.csv"
rate = 0.75
[emulation]
timeout = 30
"""
LINE = "source,target\na,b\nb,c\n"


def write_physical(folder, extra=""):
    """A short item joins a long one on their link, and a third has it to itself."""
    rows = ["time,station,item,size", "0,c,long,10000000", "0.5,b,short,2500000", "4,b,alone,2500000"]
    (folder / "trace.csv").write_text("\n".join(rows))
    write_scenario(folder, SCENARIO + extra, LINE)


@pytest.mark.parametrize("scale", [0.05, 0.5])
def test_transfers_share_a_link_as_the_model_says_at_any_scale(cellcache, tmp_path, scale):
    write_physical(tmp_path, f"scale = {scale}")
    scheme = result_of(cellcache("run", "scenario.toml", "--scheme=none", "--json", "--out=out"))["schemes"][
        "none"
    ]
    rows = table(tmp_path / "out" / "requests" / "none.csv")
    expected = [2.5 + 4 * 0.08, 1 + 4 * 0.05, 0.5 + 4 * 0.05]
    assert [float(row["predicted_latency_seconds"]) for row in rows] == pytest.approx(expected)
    # In one queue the short item would wait for all of the long one, and take 2.2 s.
    assert [float(row["latency_seconds"]) for row in rows] == pytest.approx(expected, rel=0.2)
    assert scheme["valid"] and scheme["peak_utilisation"] == pytest.approx(0.75)


def test_a_delayed_link_loses_packets_fails_and_is_captured(cellcache, tmp_path):
    write_physical(tmp_path, "scale = 0.05\n" + events({"at": 2, "action": "link-down", "link": ["b", "c"]}))
    (tmp_path / "links.csv").write_text("source,target,loss\na,b,0\nb,c,30%\n")
    pings = [f"u1 ping -q -c 100 -i 0.01 -W 1 10.1.0.{user}" for user in (2, 3)]
    commands = ["capture a b", *pings, "link a b down", "fetch b short", "link a b up", "fetch b short"]
    done = cellcache("lab", "scenario.toml", "--scheme=none", "--out=out", input="\n".join(commands))
    _, near, far, _, cut_off, _, again = answers(done.stdout)
    (near_loss, near_ms), (far_loss, far_ms) = (
        map(float, re.search(r"([\d.]+)% packet loss.*= ([\d.]+)/", ping, re.DOTALL).groups())
        for ping in (near, far)
    )
    assert near_loss == 0 and 30 < far_loss < 70  # 51% of the round trips lose a packet
    assert 60 <= near_ms < 90 and 120 <= far_ms < 150
    assert "no path" in cut_off and "intact" in again and "warning" not in again
    assert next((tmp_path / "out" / "captures").iterdir()).stat().st_size > 125_000
