"""What is known, and said, before any packet is sent."""

import resource
from types import SimpleNamespace

import numpy as np
import pytest

from testbed.errors import InputError
from testbed.lab.deploy.event_checks import judge_events
from testbed.lab.measure import pacing
from testbed.lab.measure.link_load import forecast_load, idle_latencies
from testbed.lab.network.tcp import TcpTimers, choose_timers
from testbed.lab.preflight import check_machine, foresee
from testbed.lab.processes.open_files import limit_open_files
from testbed.model.outcome import Transfers
from testbed.model.progress import Progress
from testbed.model.settings import Event
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from testbed.schemes.registry import find_scheme
from tests.lab.readings import ORIGIN, B, small_instance
from tests.lab.support import events
from topologies.graph import Link

STAR = ["topology.size=4", "workload.items=200", "workload.requests=600", "cache.capacity=100MB"]
CUT = {"link": ("hub", "s1")}


class Heard(Progress):
    def __init__(self):
        self.said, self.warned = [], []
        self.say, self.warn = self.said.append, self.warned.append


def star(*settings, file=None):
    return build_instance(load_scenario(file, [*STAR, *settings]))


def foreseen(*settings, schemes=()):
    foresee(star(*settings), heard := Heard(), [find_scheme(name) for name in schemes])
    return heard


@pytest.mark.parametrize(
    ("schedule", "impossible", "pointless"),
    [
        ([Event(1, "link-down", **CUT), Event(2, "replace", scheme="ip")], [1], []),
        ([Event(2, "replace", scheme="ip"), Event(1, "link-down", link=("hub", "origin"))], [0], []),
        (
            [Event(1, "link-down", **CUT), Event(2, "link-up", **CUT), Event(2, "replace", scheme="ip")],
            [],
            [],
        ),
        (
            [Event(1, "cache-down", "s1"), Event(1, "link-down", **CUT), Event(2, "replace", scheme="ip")],
            [],
            [],
        ),
        ([Event(1, "cache-down", "s1"), Event(1, "link-down", **CUT), Event(2, "cache-up", "s1")], [2], []),
        ([Event(1, "link-down", **CUT), Event(2, "cache-up", "s1")], [], [1]),
        ([Event(2, "cache-down", "s2"), Event(1, "cache-down", "s2"), Event(3, "cache-up", "s2")], [], [0]),
        (
            [Event(1, "link-up", **CUT), Event(2, "link-down", **CUT), Event(3, "link-down", **CUT)],
            [],
            [0, 2],
        ),
        ([Event(1, "replace", scheme="ip"), Event(2, "replace", scheme="ip")], [], [1]),
        ([Event(1, "controller-restart"), Event(1, "controller-restart")], [], []),
    ],
)
def test_events_are_judged_in_the_order_in_which_they_strike(schedule, impossible, pointless):
    objections = judge_events(star().network, schedule)
    assert [each.index for each in objections if each.impossible] == impossible
    assert [each.index for each in objections if not each.impossible] == pointless


def test_a_pointless_event_is_warned_of_and_an_impossible_one_refused_with_their_lines(tmp_path):
    (file := tmp_path / "events.toml").write_text(
        events(
            {"at": 1, "action": "cache-up", "station": "s2"},
            {"at": 2, "action": "link-down", "link": ["s1", "hub"]},
            {"at": 3, "action": "replace", "scheme": "greedy"},
        )
    )
    with pytest.raises(InputError, match=r"events.toml, line 9: .*replace greedy .*station 's1' is cut off"):
        check_machine(star(file=file), heard := Heard())
    (warning,) = heard.warned
    assert "events.toml, line 1: cache-up s2 at request 1 changes nothing" in warning


def test_an_ordinary_scenario_gets_no_comment():
    heard = foreseen()
    assert heard.said == heard.warned == []


def test_bandwidth_with_an_automatic_scale_is_warned_of():
    (warning,) = foreseen("topology.origin_bandwidth=100Mbit/s").warned
    assert "automatic scale of 0.01" in warning
    for cure in ("emulation.scale=0.01", "emulation.shape=false"):
        assert foreseen("topology.origin_bandwidth=100Mbit/s", cure).warned == []


def test_a_scale_at_which_headers_swamp_the_payload_gets_a_better_one():
    (warning,) = foreseen("emulation.scale=0.00001").warned
    assert warning.endswith("emulation.scale=0.001") and foreseen("emulation.scale=0.001").warned == []


def test_a_paced_replay_says_how_long_it_will_last():
    (line,) = foreseen("emulation.rate=0.01").said
    assert float(line.removesuffix(" hours").split()[-1]) == pytest.approx(600 / 0.01 / 3600, rel=0.1)


@pytest.mark.parametrize(
    ("key", "place"), [("bandwidth", "the links into station"), ("origin_bandwidth", "the origin's link")]
)
def test_a_load_that_no_placement_could_carry_is_warned_of(key, place):
    slow = f"topology.{key}=10Mbit/s", "emulation.scale=0.01"
    (warning,) = foreseen(*slow, "emulation.rate=200").warned
    assert f"the load exceeds {place}" in warning
    assert foreseen(*slow, "emulation.rate=5").warned == []
    assert foreseen(*slow, "emulation.rate=200", "cache.capacity=5GB").warned == []


@pytest.mark.parametrize(
    ("scheme", "runs", "warning"),
    [
        ("lru", 20, None),
        ("ip", 20, "under any fixed placement"),
        ("lru", 1, "lru: the load exceeds the link"),
    ],
)
def test_only_a_fixed_placement_is_held_to_the_bound_for_fixed_ones(tmp_path, scheme, runs, warning):
    """Twenty items, of which a cache holds two, are each asked for `runs` times in a row."""
    rows = [f"{number / 100},s1,i{number // runs % 20},20000" for number in range(400)]
    (trace := tmp_path / "trace.csv").write_text("\n".join(["time,station,item,size", *rows]))
    keys = ["topology.size=2", "topology.bandwidth=5Mbit/s", "cache.capacity=40kB", "emulation.speed=1"]
    instance = build_instance(load_scenario(None, [*keys, f"workload.trace={trace}", "emulation.scale=1"]))
    foresee(instance, heard := Heard(), [find_scheme(scheme)])
    assert [warning in line for line in heard.warned] == [True] * bool(warning)


def test_an_event_at_the_first_request_leaves_nothing_undisturbed_to_foresee(tmp_path):
    (file := tmp_path / "events.toml").write_text(events({"at": 0, "action": "cache-down", "station": "s2"}))
    instance = star("topology.bandwidth=1Gbit/s", "emulation.scale=0.01", "emulation.rate=5", file=file)
    foresee(instance, heard := Heard(), [find_scheme("lru")])
    assert heard.warned == []


def test_a_plans_load_on_its_links(tmp_path):
    instance = small_instance(tmp_path, "topology.bandwidth=80kbit/s", "topology.origin_delay=50ms")
    links, each = instance.network.links, 1.05  # seconds for 10,000 bytes and their headers
    transfers = Transfers(np.arange(10), np.full(10, ORIGIN), np.full(10, B), np.full(10, 1e6))
    calm, crowded = (forecast_load(instance, links, transfers, gap * np.arange(10)) for gap in (2, 0.5))
    assert calm.overload is None and "the load exceeds the link from 'a' to 'b'" in crowded.overload
    assert calm.least_seconds == pytest.approx(10 * each, rel=0.01)
    assert (calm.queue_seconds, crowded.queue_seconds) == pytest.approx((each, 10 * each - 4.5), rel=0.01)
    assert idle_latencies(instance, links, transfers, 11) == pytest.approx([each + 0.2] * 10 + [0], rel=0.01)


def test_tcp_waits_out_a_queue_but_not_a_real_loss():
    slow, lossy = Link("a", "b", bandwidth=1e5), Link("a", "b", bandwidth=1e8, loss=0.01)
    assert choose_timers([slow], 3.0, 10_000, 9000) == TcpTimers(6.0, loss_probes=False)
    assert choose_timers([lossy], 3.0, 10_000, 9000) == TcpTimers(0.2, loss_probes=True)
    assert choose_timers([slow, lossy], 3.0, 10_000, 9000) == TcpTimers(1.6, loss_probes=False)


@pytest.mark.parametrize(("used", "blamed"), [(1.0, None), (9.0, "ovs-vswitchd: over 85% busy")])
def test_only_the_labs_own_processes_show_that_the_machine_limited_it(monkeypatch, used, blamed):
    clock, switch = iter([0.0, 10.0]), iter([0.0, used])
    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=clock.__next__, process_time=float))
    monkeypatch.setattr(pacing.os, "sched_getaffinity", lambda pid: {0, 1})
    watch = pacing.CpuWatch(SimpleNamespace(cpu_seconds=lambda: {"ovs-vswitchd": next(switch)}))
    assert watch.bottleneck() == blamed


@pytest.mark.parametrize("inherited", [1024, 1 << 20])
def test_the_open_file_limit_is_only_what_the_lab_needs(monkeypatch, inherited):
    limits = []
    monkeypatch.setattr(resource, "getrlimit", lambda kind: (inherited, 1 << 20))
    monkeypatch.setattr(resource, "setrlimit", lambda kind, pair: limits.append(pair))
    for size in (4, 100):
        limit_open_files(star(f"topology.size={size}").network)
    (small, hard), (large, _) = limits
    assert 4096 < small < large < 30_000 and hard == 1 << 20
