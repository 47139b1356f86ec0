"""Coded items across real server processes."""

import pytest

from testbed.cache.content import item_bytes
from testbed.cache.journal import ROW, Kind
from testbed.coding.codes import decodable
from tests.cache.conftest import CHUNKS, SIZES, store_file

ITEM = 4
BODY = item_bytes(ITEM, 0, SIZES[ITEM])
FRAME = 8 + -(-SIZES[ITEM] // CHUNKS)


def first_id(code, works):
    """Of a run of repair chunks that does, or does not, decode."""
    return next(n for n in range(CHUNKS, 9999) if decodable(code, CHUNKS, range(n, n + CHUNKS)) == works)


def arrange(servers, code="raptorq", works=True):
    """The home holds three chunks, a near peer five, and a far peer has eight spare."""
    home, near, far, origin = started = servers(10**6, 10**6, 10**6, code=code)
    first = first_id(code, works)
    shares = [(home, first, 3, 3), (near, first + 3, 5, 5), (far, first + 20, 8, 0)]
    for server, start, held, _ in shares:
        server.admin("fill", entries=[[ITEM, start, held]])
    share_list = [[server.number, server.host, *rest] for server, *rest in [*shares, (origin, 0, CHUNKS, 0)]]
    home.admin("share_lists", share_lists={ITEM: share_list}, replace=True)
    origin.admin("rows")
    return started


def chunks_sent(server, kind=Kind.SHARE):
    return sum(row[1] for row in ROW.iter_unpack(server.admin("rows")) if row[5] == kind) / FRAME


def spoil(server, offset):
    store = store_file(server.process.pid)
    with store.open("r+b") as file:
        file.seek(offset)
        file.write(b"spoilt")


@pytest.mark.parametrize("code", ["raptorq", "rlnc"])
def test_an_item_is_rebuilt_from_exactly_the_planned_shares(servers, code):
    started = arrange(servers, code)
    assert started[0].get(ITEM).content == BODY
    assert [chunks_sent(server) for server in started] == [3, 5, 0, 0]
    assert started[0].get(ITEM, Range="bytes=5-9").content == BODY[5:10]
    assert started[0].admin("totals")["faults"] == []


@pytest.mark.parametrize("code", ["raptorq", "rlnc"])
def test_a_set_that_does_not_decode_costs_one_more_chunk(servers, code):
    home, _, far, _ = arrange(servers, code, works=False)
    assert home.get(ITEM).content == BODY
    assert chunks_sent(far, Kind.EXTRA) == 1


def test_a_corrupt_chunk_is_replaced_and_reported(servers):
    home, near, far, _ = arrange(servers)
    spoil(near, FRAME + 100)
    assert home.get(ITEM).content == BODY
    assert chunks_sent(far) == 1
    (fault,) = home.admin("totals")["faults"]
    assert (fault["source"], fault["item"], fault["cause"]) == (1, ITEM, "1 chunks are corrupt or missing")


def test_missing_shares_come_from_the_next_holder_then_the_origin_and_never_as_wrong_bytes(servers):
    home, near, far, origin = arrange(servers)
    near.admin("evict", items=[ITEM])
    assert home.get(ITEM).content == BODY
    assert (chunks_sent(far), chunks_sent(origin)) == (5, 0)
    far.process.kill()
    assert home.get(ITEM).content == BODY
    assert chunks_sent(origin) == 5
    origin.process.kill()
    origin.process.wait()
    assert home.get(ITEM).status_code == 502


def test_chunks_cut_from_a_corrupt_whole_copy_are_caught_by_the_digest(servers):
    home, peer, _ = servers(10**6, 10**6)
    home.admin("fill", entries=[[ITEM, CHUNKS, 3]])
    peer.admin("fill", entries=[[ITEM]])
    share_list = [[0, home.host, CHUNKS, 3, 3], [1, peer.host, 0, CHUNKS, 5]]
    home.admin("share_lists", share_lists={ITEM: share_list}, replace=True)
    spoil(peer, 50)
    assert home.get(ITEM).content == BODY
    assert "does not match its digest" in home.admin("totals")["faults"][0]["cause"]
