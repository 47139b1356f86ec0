"""Opens reports in headless Chromium, and checks what it really laid out."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

from testbed.experiment.plans import make_plan
from testbed.model.progress import Progress
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from tests.results.measured import AWKWARD, measured, written
from tests.simulation.small import line_instance, placed

pytestmark = pytest.mark.slow

FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--allow-file-access-from-files"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
# The report allows no script, so this page inspects it, unchanged, through a frame.
HARNESS = """<!doctype html><meta charset=utf-8><pre id=out></pre>
<iframe src="out/report.html" style="width:WIDTHpx;height:900px;border:0" onload="look(this)"></iframe>
<script>
function look(frame) {
  const page = frame.contentDocument, box = element => element.getBoundingClientRect();
  const shown = selector => [...page.querySelectorAll(selector)].filter(element => element.checkVisibility());
  const overlap = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 2
    && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 2;
  const outside = (a, b) => a.left < b.left - 2 || a.right > b.right + 2
    || a.top < b.top - 2 || a.bottom > b.bottom + 2;
  const view = () => ({
    stations: shown(".station").length, links: shown(".link").length, cells: shown(".cell").length,
    crosses: shown(".failure").length, stores: shown(".stores tbody tr").length, text: page.body.innerText,
  });
  const labels = shown(".label, .across").map(box);
  const found = {
    headings: shown("h2").map(heading => heading.textContent),
    curves: shown(".series").length,
    bars: [...page.querySelector(".bars").querySelectorAll(".bar")]
      .map(bar => [...bar.children].map(part => box(part).width)),
    collisions: labels.filter((a, i) => labels.slice(0, i).some(b => overlap(a, b))).length,
    clipped: shown("svg text").filter(text => outside(box(text), box(text.ownerSVGElement)))
      .map(text => text.textContent),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    foreign: page.querySelectorAll("script, img, iframe, [src], [onerror]").length,
    loaded: frame.contentWindow.performance.getEntriesByType("resource").length,
    tabs: {},
  };
  for (const label of page.querySelectorAll(".tabs > label")) {
    label.click();
    found.tabs[label.textContent] = view();
  }
  out.textContent = JSON.stringify(found);
}
</script>"""


@pytest.fixture
def browse(tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not installed")

    def look(width=1280):
        harness = tmp_path / "harness.html"
        harness.write_text(HARNESS.replace("WIDTH", str(width)))
        command = [browser, *FLAGS, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", harness.as_uri()]
        command += ["--no-sandbox"] * (os.geteuid() == 0)
        done = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True)
        found = json.loads(html.unescape(re.search(r'<pre id="out">(.*?)</pre>', done.stdout, re.S)[1]))
        faults = {key: found[key] for key in ("collisions", "clipped", "overflow", "foreign", "loaded")}
        assert not any(faults.values()), faults
        return found

    return look


def write_report(tmp_path, instance, plans):
    outcomes = (measured(instance, plan, shaped=True) for plan in plans)
    return written(tmp_path / "out", instance, *outcomes)


@pytest.mark.parametrize(
    ("kind", "stations", "width"), [("star", 3, 1280), ("star", 3, 400), ("ring", 60, 1280)]
)
def test_a_runs_report(tmp_path, browse, kind, stations, width):
    keys = [
        f"topology.kind={kind}",
        f"topology.size={stations}",
        "workload.items=200",
        "cache.capacity=100MB",
    ]
    instance = build_instance(load_scenario(None, [*keys, "solver.gap=0.05"]))
    result = write_report(
        tmp_path, instance, (make_plan(instance, name, Progress()) for name in ("lru", "coded"))
    )
    found = browse(width)
    wanted = {
        "Energy by scheme",
        "Predicted against measured",
        "Load on each link",
        "Who serves whom",
        "Latency",
        "Hit ratio over the replay",
    }
    assert wanted <= set(found["headings"]) and found["curves"] == 3 * 2
    for (name, scheme), widths in zip(result["schemes"].items(), found["bars"], strict=True):
        tab = found["tabs"][name]
        assert (tab["stations"], tab["links"]) == (stations, len(instance.network.links))
        assert (tab["cells"], tab["stores"]) == (len(scheme["traffic"]), stations * (name == "coded"))
        assert widths[0] / sum(widths) == pytest.approx(
            scheme["energy"]["radio_j"] / scheme["energy_j"], abs=0.01
        )
    assert "Valid" in found["tabs"]["lru"]["text"] and "for one GB" in found["tabs"]["coded"]["text"]


def test_labels_stay_text(tmp_path, browse):
    labels = [*AWKWARD, '"><img src=x onerror=alert(1)>']
    count = len(labels)
    requests = [(number, number // 2) for number in range(count)]
    instance = line_instance([5] * count, [5] * count, requests, stations=labels, items=labels)
    write_report(tmp_path, instance, (placed(np.eye(count), name=label) for label in labels))
    assert list(browse()["tabs"]) == [label.replace("\x1b", "\\x1b") for label in labels]


def test_a_sweeps_report(cellcache, browse):
    varied = ["--vary=cache.capacity=50MB,51MB,52MB,100MB,1GB", "--vary=topology.kind=star,ring"]
    done = cellcache(
        "sweep", *varied, "--set=workload.items=99", "--scheme=lru", "--scheme=hash", "--seeds=2", "--out=out"
    )
    assert done.returncode == 0, done.stderr
    found = browse()
    assert list(found["tabs"]) == ["topology.kind=star", "topology.kind=ring", "lru", "hash"]
    assert {"Total energy", "Backhaul energy", "Load on each link"} <= set(found["headings"])
    assert found["curves"] == 6 * 2 + 2 * 2


def test_failures_are_marked_on_the_map_and_the_timeline(tmp_path, browse):
    instance = line_instance([5], [5, 0, 0], [(number % 3, 0) for number in range(200)])
    events = [
        {"at": 50, "action": "cache-down", "target": "s1"},
        {"at": 51, "action": "link-down", "target": "origin - s0"},
        {"at": 199, "action": "controller-restart", "target": "controller"},
    ]
    written(
        tmp_path / "out", instance, measured(instance, placed([[1], [0], [0]]), details={"events": events})
    )
    assert browse()["tabs"]["mine"]["crosses"] == 2
    assert (tmp_path / "out/report.html").read_text().count('class="event"><title>') == 2 * len(events)
