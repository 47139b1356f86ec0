"""`cellcache lab`: scripts, a pipe, and a terminal."""

import hashlib
import os
import pty
import re
import select
import signal
import sys
import time

import pytest

from testbed.cache.content import item_bytes
from tests.conftest import ROOT
from tests.lab.support import answers, write_traced

pytestmark = pytest.mark.lab
LAB = ["lab", "scenario.toml", "--placement", "own.json", "--out", "out"]


def test_plain_curl_gets_whole_and_coded_items_from_the_sources_that_x_names(cellcache, tmp_path):
    write_traced(tmp_path, placement={"format": 1, "stored": {"b": {"x": 1, "y": 0.5}, "e": {"y": 0.5}}})
    commands = [
        f"u4 curl -s --noproxy '*' -D /dev/stderr 10.128.0.{item + 1} | sha256sum" for item in range(3)
    ]
    done = cellcache(*LAB, input="\n".join([*commands, "fetch d x", "fetch d y", "rules d x", "store e"]))
    assert done.returncode == 0, done.stderr
    *curls, whole, coded, rule, store = answers(done.stdout)
    for item, (shown, source) in enumerate(zip(curls, (1, 3, 5), strict=True)):
        assert f"X-Source: {source}\n" in shown
        assert hashlib.sha256(item_bytes(item, 0, 100_000)).hexdigest() in shown
    assert whole.startswith("100 kB from station 'b': b > d (1 hop)\nintact; ")  # no time, on unshaped links
    assert 3.2 < float(re.search(r"; ([\d.]+) J", whole)[1]) < 3.2 * 1.05  # 8 x 100,000 x (3.5 + 0.5) uJ
    assert coded.startswith("50 kB from station 'b': b > d (1 hop)\n50 kB from station 'e': e > d (1 hop)\n")
    assert "nw_dst=10.128.0.1 " in rule and rule.endswith("# station 'b'\n")
    assert "item 'y' (100 kB): 16 of 32 chunks" in store


def test_failures_and_captures_from_a_script(cellcache, tmp_path):
    write_traced(tmp_path)
    commands = [
        "capture d",
        "link b d down",
        "fetch d x",
        "cache b down",
        "fetch d x",
        "restart",
        "reconnect d",
    ]
    commands += ["link d b up", "cache b up", "fetch d x", "at 3 scheme greedy", "replay", "energy"]
    commands += ["at 5 cache b up", "at clear", "scheme custom", "fetch d x"]
    (tmp_path / "script").write_text("# a comment\n" + "\n".join(commands))
    done = cellcache(*LAB, "--script", "script")
    assert done.returncode == 0, done.stdout + done.stderr
    paths = [shown.splitlines()[0].split(": ")[1] for shown in answers(done.stdout) if "intact" in shown]
    assert paths == ["b > a > c > d (3 hops)", "origin > a > c > d (7 hops)", *["b > d (1 hop)"] * 2]
    assert "17 requests, 0 failed" in done.stdout and "payback_requests" in done.stdout
    assert "recovery_seconds" not in done.stdout and "the cache is already up" in done.stdout
    assert (tmp_path / "out" / "captures" / "u4-1.pcap").stat().st_size > 300_000


def test_a_script_stops_at_a_mistake_and_names_its_line(cellcache, tmp_path):
    write_traced(tmp_path)
    (tmp_path / "script").write_text("stations\nfetch nowhere x\nreplay\n")
    done = cellcache(*LAB, "--script", "script")
    assert done.returncode == 2 and "script, line 2: unknown station 'nowhere'" in done.stderr


def test_on_a_terminal_mistakes_and_ctrl_c_do_not_end_the_lab(tmp_path):
    write_traced(tmp_path)
    pid, terminal = pty.fork()
    if pid == 0:
        os.chdir(tmp_path)
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        os.execve(
            sys.executable, [sys.executable, "-m", "testbed", *LAB], {**os.environ, "PYTHONPATH": str(ROOT)}
        )

    def say(keys, awaited):
        os.write(terminal, keys.encode())
        shown, deadline = b"", time.monotonic() + 120
        while not re.search(awaited.encode(), shown, re.DOTALL):
            assert time.monotonic() < deadline, shown
            if select.select([terminal], [], [], 3)[0]:
                shown += os.read(terminal, 4096)
            elif keys == "\x03":
                os.write(terminal, b"\x03")  # readline misses one that comes just as it shows its prompt

    try:
        say("", "cellcache> ")
        say("fetch d\n", "usage: fetch STATION ITEM.*cellcache> ")
        say("scheme best\n", "unknown scheme.*cellcache> ")
        say("at 20000 restart\n", "past the last one.*cellcache> ")
        say("switch s3 stop\n", "use `reconnect STATION`.*cellcache> ")
        say("at 1 link a origin down\n", "of the next replay.*cellcache> ")
        say("at 2 scheme lru\n", "cannot be carried out.*cellcache> ")
        say("u1 ping -c 300 u2\n", "64 bytes from")
        say("\x03", "cellcache> ")
        say("\x03", "Interrupt.*cellcache> ")
        say("fetch d x\n", "intact.*cellcache> ")
        os.write(terminal, b"exit\n")
        assert os.waitpid(pid, 0)[1] == 0
    finally:
        os.close(terminal)
