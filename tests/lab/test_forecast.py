"""Each phase is foreseen with what its events bring, and each latency with the links' part in it."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from testbed.experiment.plans import make_plan
from testbed.lab.deploy.event_checks import judge_events
from testbed.lab.deploy.same_plan import plan_identities
from testbed.lab.measure.forecast import Forecaster, LabState
from testbed.lab.measure.link_load import link_seconds
from testbed.model.demand import Requests
from testbed.model.outcome import Transfers
from testbed.model.progress import Progress
from testbed.model.settings import Event
from testbed.scenario.build import build_instance
from testbed.scenario.load import load_scenario
from tests.lab.readings import ORIGIN, A, B, small_instance
from tests.simulation.small import placed

EACH = 1.05  # seconds for an item and its headers at 80 kbit/s
SLOW_ORIGIN = "topology.origin_bandwidth=80kbit/s", "cache.capacity=2MB"
AT_A, AT_B = placed([[1, 1], [0, 0]]), placed([[0, 0], [1, 1]])


def foreseen(instance, plan, events, gap=0.1, **plans):
    """The user at b asks for x 20 times."""
    requests = Requests(np.full(20, B, np.int32), np.zeros(20, np.int32))
    due = None if gap is None else gap * np.arange(20)
    return Forecaster(instance, instance.network.links, requests, due).phases(LabState(plan), events, plans)


@pytest.mark.parametrize("online", [False, True])
def test_a_dead_cache_overloads_the_origins_link(tmp_path, online):
    instance = small_instance(tmp_path, *SLOW_ORIGIN)
    plan = make_plan(instance, "lru", Progress()) if online else AT_B
    before, after = foreseen(instance, plan, [Event(10, "cache-down", "b")])
    assert before.overload is None and "the link from 'a' to 'origin'" in after.overload
    assert (after.least_seconds, after.queue_seconds) == pytest.approx((10 * EACH, 10 * EACH - 0.9), rel=0.01)


def test_a_surviving_copy_spares_the_origin_and_a_request_with_no_path_loads_nothing(tmp_path):
    instance, both = small_instance(tmp_path, *SLOW_ORIGIN), placed([[1, 1], [1, 1]])
    assert foreseen(instance, both, [Event(10, "cache-down", "b")])[1].least_seconds == 0
    assert foreseen(instance, AT_A, [Event(10, "link-down", link=("a", "b"))])[1].least_seconds == 0


def test_a_dead_link_moves_the_load_to_the_detour():
    keys = ["topology.kind=ring", "topology.size=4", "topology.gateway=s1", "workload.items=10"]
    instance = build_instance(load_scenario(None, keys))
    links = [
        replace(link, bandwidth=1e3) if {link.source, link.target} == {"s3", "s4"} else link
        for link in instance.network.links
    ]
    requests = Requests(np.full(20, 1, np.int32), np.zeros(20, np.int32))
    before, after = Forecaster(instance, links, requests, np.arange(20.0)).phases(
        LabState(make_plan(instance, "none", Progress())), [Event(10, "link-down", link=("s1", "s2"))], {}
    )
    assert before.overload is None and "'s3' to 's4'" in after.overload


def test_a_cache_serves_nothing_until_the_links_have_refilled_it(tmp_path):
    instance = small_instance(tmp_path, *SLOW_ORIGIN)
    events = [Event(0, "cache-down", "b"), Event(10, "cache-up", "b")]
    assert foreseen(instance, AT_B, events)[1].overload
    # With the link half taken by requests, the two items take twice their time.
    calm = foreseen(instance, AT_B, events, gap=2 * EACH * 10 / 9)[1]
    assert calm.overload is None and calm.refill_seconds == pytest.approx(4 * EACH, rel=0.02)


def test_a_re_placement_brings_its_own_load_and_refill(tmp_path):
    instance, events = small_instance(tmp_path, *SLOW_ORIGIN), [Event(10, "replace", scheme="new")]
    emptied = foreseen(instance, AT_B, events, new=placed([[0, 0], [0, 0]]))[1]
    assert emptied.overload and emptied.refill_seconds == 0
    moved = foreseen(instance, AT_B, events, gap=None, new=AT_A)[1]
    assert moved.queue_seconds == pytest.approx(2 * EACH, rel=0.01) and moved.refill_seconds >= 2 * EACH


@pytest.mark.parametrize(
    ("first", "then", "skipped"),
    [
        ("lru", ["lru"], [0]),
        ("hash", ["hash+lru"], [0]),
        ("lru", ["hash", "fifo", "lru"], []),
        ("greedy", ["greedy", "lru", "lru", "greedy"], [0, 2]),
    ],
)
def test_a_move_to_the_plan_in_force_is_pointless(tmp_path, first, then, skipped):
    instance = small_instance(tmp_path)

    def as_sent(name):
        return pickle.loads(pickle.dumps(make_plan(instance, name, Progress())))

    plan, events = as_sent(first), [Event(at, "replace", scheme=name) for at, name in enumerate(then)]
    identities = plan_identities(plan, {name: as_sent(name) for name in then})
    assert [
        each.index for each in judge_events(instance.network, events, (), (), plan, identities)
    ] == skipped


def test_the_links_part_of_a_latency_has_the_queue_but_not_the_machines_time(tmp_path):
    instance = small_instance(tmp_path, *SLOW_ORIGIN, "topology.bandwidth=80Mbit/s")
    transfers = Transfers(np.arange(4), np.array([ORIGIN, ORIGIN, A, B]), np.full(4, B), np.full(4, 1e6))
    sent, latencies = np.array([0.0, 0.0, 10.0, 10.0]), np.array([2.0, 3.0, 0.5, 0.5])
    seconds = link_seconds(instance, instance.network.links, transfers, sent, latencies)
    assert seconds == pytest.approx([2.0, 2 * EACH, EACH / 1000, 0], rel=0.01)
    lossy = [replace(link, loss=0.01) for link in instance.network.links]
    assert link_seconds(instance, lossy, transfers, sent, latencies) == pytest.approx([2.0, 3.0, 0.5, 0])
