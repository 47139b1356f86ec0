"""The ledgers, from hand-made readings."""

import numpy as np
import pytest

from testbed.cache.chunks import HEADER
from testbed.cache.journal import FILLING, UNNUMBERED, Kind
from testbed.coding.codes import make_code
from testbed.lab.measure import caveats, ledgers
from testbed.model.outcome import LinkLedger
from tests.lab.readings import (
    A_TO_B,
    ORIGIN,
    RADIO_A,
    RADIO_B,
    SIZES,
    UPLINK,
    A,
    B,
    peer,
    reading,
    row,
    small_instance,
    two_requests,
)


@pytest.fixture
def instance(tmp_path):
    return small_instance(tmp_path)


def account(instance, seen):
    return ledgers.account_traffic(instance, instance.network, SIZES, seen)


def by_link(instance, seen):
    return {(each.link, each.forward): each for each in ledgers.link_ledgers(account(instance, seen).links)}


def delivered(instance, seen):
    rows = account(instance, seen).delivered
    return np.column_stack([rows.requests, rows.sources, rows.targets, rows.sizes]).tolist()


def test_every_byte_of_every_link_is_explained(instance):
    links = by_link(instance, two_requests())
    assert links[A_TO_B, True] == LinkLedger(A_TO_B, True, 21_076, 10, 20_000, 0, 400, 676, 0)
    assert links[UPLINK, True] == LinkLedger(UPLINK, True, 438, 5, 0, 0, 100, 338, 0)
    assert links[UPLINK, False] == LinkLedger(UPLINK, False, 10_538, 5, 10_000, 0, 200, 338, 0)
    assert links[RADIO_B, False] == LinkLedger(RADIO_B, False, 21_076, 10, 20_000, 0, 400, 676, 0)
    assert links[RADIO_A, False].counted == 0
    assert {each.unexplained for each in links.values()} == {0}


def test_delivered_is_at_true_size_and_the_radio_has_no_hops(instance):
    assert delivered(instance, two_requests()) == [[0, A, B, 1e6], [1, ORIGIN, B, 1e6]]
    counted = account(instance, two_requests()).links[:, :, ledgers.COUNTED]
    assert ledgers.byte_hops(instance.network, counted) == (2 * 2 + 5) * (10_538 + 438)


def test_a_relayed_miss_is_delivered_once_and_crosses_the_radio_once(instance):
    seen = reading(
        [row(0, 0, B, B, Kind.RELAY), row(0, 0, ORIGIN, B, to_user=False)],
        [peer(B, B), peer(ORIGIN, B, is_user=False)],
        {A_TO_B: (1, True), UPLINK: (1, False), RADIO_B: (1, False)},
    )
    assert delivered(instance, seen) == [[0, ORIGIN, B, 1e6]]
    assert {each.unexplained for each in by_link(instance, seen).values()} == {0}


def test_a_fill_is_moved_and_not_delivered(instance):
    seen = reading([row(FILLING, 0, ORIGIN, B, Kind.FILL, to_user=False)], [], {})
    both = ledgers.combined([account(instance, seen)] * 2)
    assert (both.moved_bytes, both.moved_byte_hops, len(both.delivered.sizes)) == (2e6, 14e6, 0)


def test_chunk_headers_padding_and_extra_chunks_are_coding(instance):
    frame = HEADER.size + make_code("raptorq", 32, 10_000).chunk_bytes
    rows = [
        row(0, 0, A, B, Kind.SHARE, False, 8 * frame),
        row(0, 0, A, B, Kind.EXTRA, False, frame),
        row(0, 0, B, B, Kind.SHARE, False, 24 * frame),
    ]
    seen = reading(rows, [], {})
    assert delivered(instance, seen) == [[0, A, B, 250_000], [0, B, B, 750_000]]
    link = by_link(instance, seen)[A_TO_B, True]
    assert (link.payload, link.coding, account(instance, seen).extra_chunks) == (2500, 9 * frame - 2500, 1)


def test_a_resent_packet_is_charged_only_to_the_links_that_it_crossed_twice(instance):
    seen = two_requests()
    seen.peers[1] = peer(ORIGIN, B, resent_bytes=3000, packets_sent=6)
    seen.counters[UPLINK, 1] += 3066, 1  # the first copy was lost after the uplink
    links = by_link(instance, seen)
    assert (links[UPLINK, False].retransmitted, links[A_TO_B, True].retransmitted) == (3000, 0)
    assert {each.unexplained for each in links.values()} == {0}
    warning = caveats.retransmission_warning(instance, account(instance, seen).links)
    assert "link 'a' to 'origin'" in warning and "6% of the measured energy" in warning
    assert caveats.retransmission_warning(instance, account(instance, two_requests()).links) is None


@pytest.mark.parametrize(("lossy_packets", "unexplained"), [(5, 0), (0, 36)])
def test_sack_options_are_packet_headers_only_where_something_was_lost(instance, lossy_packets, unexplained):
    seen = two_requests()
    seen.peers[1] = peer(ORIGIN, B, packets_received_with_loss=lossy_packets)
    seen.counters[UPLINK, 0, 0] += 3 * 12
    link = by_link(instance, seen)[UPLINK, True]
    assert (link.packet_headers, link.unexplained) == (374 - unexplained, unexplained)


def test_a_request_that_was_sent_again_is_a_retransmission(instance):
    seen = two_requests()
    seen.peers[1] = peer(ORIGIN, B, client_resent_packets=1)
    seen.counters[RADIO_B, 0] += 166, 1
    link = by_link(instance, seen)[RADIO_B, True]
    assert (link.retransmitted, link.unexplained) == (100, 0)


def test_somebody_elses_download_explains_nothing(instance):
    seen = reading([row(UNNUMBERED, 0, B, B)], [peer(B, B)], {RADIO_B: (1, False)})
    assert by_link(instance, seen)[RADIO_B, False].unexplained == 10_000


@pytest.mark.parametrize(("scale", "advice"), [(0.0001, "emulation.scale=0.01"), (1, "true sizes")])
def test_overhead_that_swamps_the_payload_is_warned_of(tmp_path, scale, advice):
    instance = small_instance(tmp_path, f"emulation.scale={scale}")
    links = account(instance, two_requests()).links
    assert caveats.overhead_warning(instance, links) is None
    links[:, :, ledgers.COUNTED] -= 0.99 * links[:, :, ledgers.PAYLOAD]
    links[:, :, ledgers.PAYLOAD] *= 0.01
    warning = caveats.overhead_warning(instance, links)
    assert "91% of the measured energy" in warning and advice in warning
