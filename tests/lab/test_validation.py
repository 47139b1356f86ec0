"""Validation and the events' costs, from hand-made readings that are right or sabotaged."""

from dataclasses import replace

import numpy as np
import pytest

from testbed.lab.deploy.redirects import ChunkPlacement
from testbed.lab.measure import caveats, event_costs, ledgers
from testbed.lab.measure.phase import AppliedEvent, Phase
from testbed.lab.measure.prediction import without_path
from testbed.lab.measure.replay import WRONG_BYTES, RequestLog
from testbed.lab.measure.validation import Validator
from testbed.lab.network.outages import rerouted
from testbed.model.outcome import Transfers
from testbed.model.settings import EmulationSettings, Event
from tests.lab.readings import (
    A_TO_B,
    ORIGIN,
    RADIO_A,
    RADIO_B,
    SIZES,
    UPLINK,
    A,
    B,
    small_instance,
    two_requests,
)


class Case:
    """Two requests that went as planned, at 10 s and 20 s, until a test spoils something."""

    def __init__(self, folder):
        self.instance, self.reading, self.log = small_instance(folder), two_requests(), RequestLog.empty(2)
        self.log.started[:], self.log.latencies[:], self.log.succeeded[:] = (10, 20), 0.5, True
        self.planned_sources, self.changes = [A, ORIGIN], {}

    def strike(self, action, until):
        event = Event(0, action, link=("a", "b")) if action == "link-down" else Event(0, action, "a")
        self.changes.update(events=[AppliedEvent(event, 9.0, until, 3)], settled=until)

    def fail(self, number, error):
        self.log.succeeded[number], self.log.errors[number] = False, error

    def phase(self):
        predicted = Transfers(np.arange(2), np.array(self.planned_sources), np.array([B, B]), np.full(2, 1e6))
        account = ledgers.account_traffic(self.instance, self.instance.network, SIZES, self.reading)
        return replace(Phase(range(2), 1.0, predicted, account, np.zeros(2, bool)), **self.changes)

    def problems(self, follows_plan=True, overloaded=False):
        self.validator = Validator(self.instance, self.instance.workload.requests, SIZES, self.log)
        self.validator.check_phase(self.phase(), follows_plan, overloaded)
        return self.validator.problems


@pytest.fixture
def case(tmp_path):
    return Case(tmp_path)


def test_a_replay_that_went_as_planned_has_no_problem(case):
    assert case.problems() == []


def test_a_wrong_source(case):
    case.planned_sources = [A, A]
    assert case.problems() == [
        "station 'b', item 'y': the plan takes 1,000,000 bytes from station 'a', "
        "but it got 1,000,000 bytes from the origin"
    ]
    assert case.problems(follows_plan=False) == []


@pytest.mark.parametrize(
    ("link", "name"), [(A_TO_B, "link 'a' to 'b'"), (RADIO_B, "the radio link of station 'b'")]
)
@pytest.mark.parametrize("sign", [1, -1])
def test_a_link_is_held_to_one_percent_and_200_bytes(case, link, name, sign):
    case.reading.counters[link, 0, 0] += sign * 400
    assert case.problems() == []
    case.reading.counters[link, 0, 0] += sign * 50
    assert case.problems() == [
        f"{name}: its ports counted {21_952 + sign * 450:,} bytes, but payload and overhead explain 21,952"
    ]


@pytest.mark.parametrize("link", [RADIO_A, RADIO_B, UPLINK])
def test_stray_packets_with_no_payload_are_not_protocol_overhead(case, link):
    case.reading.counters[link, 0] += 66 * 100, 100
    assert len(case.problems()) == 1


@pytest.mark.parametrize("action", ["cache-down", "link-down", "replace", "controller-restart"])
@pytest.mark.parametrize("link", [A_TO_B, RADIO_A, RADIO_B])
def test_stray_traffic_does_not_hide_behind_an_event(case, action, link):
    case.strike(action, until=11.0)
    assert case.problems() == []
    case.reading.counters[link, 0] += 40_000, 5
    assert len(case.problems()) == 1


def test_a_new_path_excuses_backhaul_links_but_no_radio_link(case):
    case.strike("link-down", until=11.0)
    case.reading.counters[[UPLINK, RADIO_B], 0, 0] += 10_000
    assert [line.split(":")[0] for line in case.problems()] == ["the radio link of station 'b'"]


def test_a_killed_cache_may_take_its_log_with_it_but_only_for_earlier_requests(case):
    case.reading = replace(case.reading, rows=case.reading.rows[1:], peers=case.reading.peers[1:])
    case.strike("cache-down", until=11.0)
    assert case.problems(follows_plan=False) == []
    case.strike("cache-down", until=9.5)
    assert len(case.problems(follows_plan=False)) == 2  # the link from a, and the radio


def test_a_failure_is_excused_only_by_a_missing_path_and_a_corrupt_body_never(case):
    case.fail(1, "No route to host")
    assert case.problems() == [
        "station 'b', item 'y': No route to host (the plan: 1,000,000 bytes from the origin)"
    ]
    case.changes["stranded"] = np.array([False, True])
    assert case.problems() == [] and case.validator.stranded == 1
    case.fail(1, WRONG_BYTES)
    assert WRONG_BYTES in case.problems()[0] and case.validator.stranded == 0


def test_failures_under_overload_are_one_line(case):
    case.fail(0, "no answer in time")
    case.fail(1, "Connection reset by peer")
    case.reading.counters[:] = 0
    assert case.problems(overloaded=True) == ["2 requests failed because the load exceeds the links"]


def test_a_fault_and_a_missing_item(case):
    case.changes["faults"] = [{"cache": B, "request": 0, "item": 0, "source": A, "cause": "a bad chunk"}]
    case.problems()
    case.validator.check_store(A, np.array([32.0, 16.0]), [[0, 32], [1, 8]])
    assert case.validator.problems == [
        "station 'a', item 'x': a bad chunk",
        "station 'a', item 'y': the cache holds 25% of it, and the plan 50%",
    ]


@pytest.mark.parametrize(
    ("down", "live", "stranded"),
    [
        ([], [A], [False, False]),
        ([UPLINK], [A], [False, True]),
        ([UPLINK], [], [True, True]),
        ([A_TO_B], [A], [True, True]),
    ],
)
def test_which_requests_have_no_path(case, down, live, stranded):
    network, placement = case.instance.network, ChunkPlacement(np.array([[32, 16], [0, 0]]), True, {})
    requests = case.instance.workload.requests
    assert without_path(rerouted(network, down), requests, placement, 32, live).tolist() == stranded


def test_an_event_costs_the_hops_that_it_added(case):
    case.planned_sources = [A, A]
    case.strike("cache-down", until=10.25)
    (record,) = event_costs.event_records(case.instance, 0.01, case.phase(), case.log, None, None)
    assert record["extra_energy_j"] == pytest.approx(1e6 * 5 * 8 * 0.5e-6)
    assert record["recovery_seconds"] == 1.5  # until the request that was in flight had ended


def test_a_request_that_could_never_end_is_no_part_of_recovery(case):
    case.fail(0, "no answer in time")
    case.log.latencies[0] = 20
    assert (
        event_costs.recovery_seconds(AppliedEvent(Event(0, "link-down"), 9.0, 10.25, 0), case.log, slice(2))
        == 1.25
    )


def test_a_phase_with_a_failed_request_has_no_extra_energy(case):
    case.strike("link-down", until=10.25)
    case.fail(1, "No route to host")
    (record,) = event_costs.event_records(case.instance, 0.01, case.phase(), case.log, None, None)
    assert record["extra_energy_j"] is None


@pytest.mark.parametrize(
    ("pace", "advice"),
    [({"rate": 5}, "a lower emulation.rate"), ({"speed": 1}, "a lower emulation.speed"), ({}, "pace the")],
)
def test_an_event_that_the_replay_outran_is_warned_of_unless_the_links_set_its_time(case, pace, advice):
    def warning(refill_seconds=0.0):
        return event_costs.outrun_warning(case.phase(), case.log, EmulationSettings(**pace), refill_seconds)

    case.strike("cache-up", until=9.5)
    assert warning() is None
    case.strike("cache-up", until=30.0)
    assert "outran cache-up a at request 0: 2 of the next 2" in warning(2.0) and advice in warning()
    assert warning(15.0) is None


@pytest.mark.parametrize(
    ("action", "until", "transfers"),
    [("link-down", 9.5, 0), ("link-down", 10.25, 1), ("cache-up", 15.0, 0), ("controller-restart", 30.0, 0)],
)
def test_an_event_explains_resending_only_the_transfers_that_it_caught(case, action, until, transfers):
    case.strike(action, until)
    each = 10_000 + 8 * 1500 + 1000
    assert event_costs.explained_resends(case.phase(), case.log, SIZES, 1500) == transfers * each
    case.log.retries[1] = 1
    assert event_costs.explained_resends(case.phase(), case.log, SIZES, 1500) == (transfers + 1) * each


def test_a_replay_that_far_outlasts_its_due_times_is_warned_of(case):
    assert caveats.backlog_warning(case.instance, [case.phase()], case.log) is None
    case.log.latencies[1], case.changes["seconds"] = 40.0, 50.0
    warning = caveats.backlog_warning(case.instance, [case.phase()], case.log)
    assert "took 50.0 s for requests that were due within 10.0 s" in warning
    case.changes["idle_seconds"] = 39.0  # a large item on a slow link, and no queue
    assert caveats.backlog_warning(case.instance, [case.phase()], case.log) is None
