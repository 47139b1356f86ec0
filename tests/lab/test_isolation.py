"""However a run ends, it leaves nothing behind but its results."""

import json
import os
import signal
import socket
from pathlib import Path

import pytest

from tests.lab.support import SMALL, Run, eventually, schemes, write_scenario

pytestmark = pytest.mark.lab
SLOW = SMALL.replace("timeout = 30", "timeout = 4\nrate = 150")


@pytest.fixture(autouse=True)
def machine_unchanged(tmp_path):
    def state():
        limits = [
            Path("/proc/sys/net", name)
            for name in ("core/rmem_max", "ipv4/tcp_rmem", "ipv4/ip_local_port_range")
        ]
        mounts = [line for line in Path("/proc/mounts").read_text().splitlines() if "openvswitch" in line]
        return socket.if_nameindex(), mounts, [path.read_text() for path in limits]

    write_scenario(tmp_path, SLOW)
    before = state()
    yield
    assert state() == before


def assert_nothing_left(run):
    eventually(lambda: not run.processes(), 20)
    assert not list(run.temporary.iterdir())


@pytest.mark.parametrize(
    "phase", ["-m testbed.lab.main_process", "ovs-vswitchd", "mininet:u2", "testbed.cache"]
)
def test_kill_while_the_lab_comes_up(tmp_path, phase):
    with Run(tmp_path, "--scheme=lru") as run:
        run.pid(phase)
        run.process.kill()
        assert_nothing_left(run)


@pytest.mark.parametrize(
    ("sign", "phase"),
    [
        (signal.SIGKILL, "fifo: filled"),
        (signal.SIGKILL, "fifo: replayed"),
        (signal.SIGTERM, "fifo: filled"),
        (signal.SIGINT, "fifo: filled"),
    ],
)
def test_a_run_cut_short_keeps_its_finished_schemes(tmp_path, sign, phase):
    with Run(tmp_path, *schemes("lru", "fifo", "lfu"), "--set=emulation.timeout=30") as run:
        run.until(phase)
        assert len(run.processes()) > 20
        os.killpg(run.process.pid, sign)  # as a terminal does
        done = run.finish()
        assert_nothing_left(run)
    assert done.returncode == (130 if sign == signal.SIGINT else -sign) and "Traceback" not in done.stderr
    result = json.loads((tmp_path / "out" / "result.json").read_text())
    assert result["schemes"]["lru"]["valid"] and not result["complete"]


@pytest.mark.parametrize(
    ("process", "sign", "cause"),
    [
        ('{"number": 1,', signal.SIGKILL, "the cache of station 'b' was killed by SIGKILL"),
        ('{"number": 1,', signal.SIGSTOP, "the cache of station 'b' hangs"),
        ('{"number": 5,', signal.SIGSTOP, "the origin server hangs"),
        ("-m controller", signal.SIGKILL, "the controller was killed by SIGKILL"),
        ("-m controller", signal.SIGSTOP, "the controller hangs"),
        ("ovs-vswitchd", signal.SIGKILL, "ovs-vswitchd was killed by SIGKILL"),
        ("ovs-vswitchd", signal.SIGSTOP, "ovs-vswitchd hangs"),
    ],
)
def test_a_daemon_that_dies_or_hangs_ends_the_run_with_its_log(tmp_path, process, sign, cause):
    with Run(tmp_path, "--scheme=lru") as run:
        run.until("rules confirmed")
        os.kill(run.pid(process), sign)
        done = run.finish()
        assert_nothing_left(run)
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr
    log = tmp_path / done.stderr.split(" ends:")[0].split()[-1]
    assert log.read_text().splitlines()[-1] in done.stderr
