"""Scenarios for the lab's tests, and a hand on a run from outside it."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from tests.conftest import ROOT

# Loops, equal-cost paths (a to d by b or c), and a link of several hops.
LOOPS = "source,target,hops\na,b,1\na,c,1\nb,d,1\nc,d,1\nd,e,1\na,e,3\n"
SMALL = """
[topology]
file = "links.csv"
gateway = "a"
origin_hops = 5
[cache]
capacity = "500kB"
[workload]
items = 60
item_size = [20001, 90011]
requests = 400
[solver]
gap = 0.1  # with so few items a tighter one runs into the clock, and is then not repeatable
[emulation]
scale = 1
timeout = 30
"""
# Station b holds x and z, and station a holds y. Every station asks for every item, z last.
OWN = {"format": 1, "stored": {"b": {"x": 1, "z": 1}, "a": {"y": 1}}}


def write_scenario(folder, text=SMALL, links=LOOPS):
    (folder / "links.csv").write_text(links, encoding="utf-8")
    (folder / "scenario.toml").write_text(text, encoding="utf-8")


def write_traced(folder, extra="", rounds=1, placement=OWN, size=100_000):
    rows = [f"{station},{item},{size}" for _ in range(rounds) for item in "xyw" for station in "abcde"]
    (folder / "trace.csv").write_text("\n".join(["station,item,size", *rows, f"d,z,{size}", f"e,z,{size}"]))
    (folder / "own.json").write_text(json.dumps(placement))
    workload = "items = 60\nitem_size = [20001, 90011]\nrequests = 400"
    write_scenario(folder, SMALL.replace(workload, 'trace = "trace.csv"') + extra)


def events(*rows):
    return "".join(
        "[[events]]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in row.items())
        for row in rows
    )


def schemes(*names):
    return [word for name in names for word in ("--scheme", name)]


def result_of(done, status=0):
    assert done.returncode == status, done.stdout[-3000:] + done.stderr
    assert "Traceback" not in done.stderr
    return json.loads(done.stdout)


def answers(output):
    """Each command's output."""
    return [part.partition("\n")[2].replace("\r", "") for part in output.split("cellcache> ")[1:]]


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def eventually(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return answer


class Run:
    """`cellcache run` in the background. Its processes are known by a mark in their environment."""

    def __init__(self, folder, *words, out="out"):
        self.temporary = folder / f"{out}-tmp"
        self.temporary.mkdir()
        self.process = subprocess.Popen(
            [sys.executable, "-m", "testbed", "run", "scenario.toml", "--json", "--out", out, *words],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": str(ROOT), "TMPDIR": str(self.temporary)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
        )
        self.said = ""

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.communicate()

    def until(self, text):
        while text not in self.said:
            line = self.process.stderr.readline()
            assert line, f"the run ended before saying {text!r}:\n{self.said}"
            self.said += line

    def finish(self):
        output, rest = self.process.communicate(timeout=300)
        return subprocess.CompletedProcess([], self.process.returncode, output, self.said + rest)

    def processes(self):
        found, mark = {}, f"TMPDIR={self.temporary}\0".encode()
        for folder in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if mark in (folder / "environ").read_bytes():
                    found[int(folder.name)] = (folder / "cmdline").read_text().replace("\0", " ")
        return found

    def pid(self, text):
        return eventually(lambda: next((pid for pid, line in self.processes().items() if text in line), None))

    def inside(self, text, *command):
        """Runs a command in the namespaces of the process whose command line has `text`."""
        entry = ["nsenter", "--target", str(self.pid(text)), "--net", "--mount"]
        return subprocess.run([*entry, *command], check=True, capture_output=True, timeout=60).stdout
