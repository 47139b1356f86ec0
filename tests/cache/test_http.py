"""The servers as HTTP clients meet them: curl, http.client, requests and raw sockets."""

import http.client
import socket
import subprocess

import pytest

from testbed.cache.content import item_bytes
from tests.cache.conftest import SIZES, store_file

BIG = 4


@pytest.fixture
def cache(servers):
    cache, _ = servers(10**6, timeout=2.0)
    cache.admin("fill", holdings=[[1], [BIG]])
    return cache


def whole(item):
    return item_bytes(item, 0, SIZES[item])


def exchange(server, data, half_close=False):
    with socket.create_connection((server.host, server.port), timeout=30) as connection:
        connection.sendall(data)
        if half_close:
            connection.shutdown(socket.SHUT_WR)
        return b"".join(iter(lambda: connection.recv(1 << 20), b""))


def test_curl_gets_an_item_and_resumes_it(cache, tmp_path):
    (file := tmp_path / "item").write_bytes(whole(BIG)[:300_000])
    subprocess.run(["curl", "-sSf", "--noproxy", "*", "-C", "-", "-o", file, cache.url(BIG)], check=True)
    assert file.read_bytes() == whole(BIG)


def test_one_connection_carries_head_get_404_and_304(cache):
    connection = http.client.HTTPConnection(cache.host, cache.port)

    def ask(method, target, **headers):
        connection.request(method, target, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read(), answer.headers, connection.sock.getsockname()

    head, get = ask("HEAD", f"/items/{BIG}"), ask("GET", f"/items/{BIG}")
    assert head[:2] == (200, b"") and get[:2] == (200, whole(BIG))
    assert dict(head[2]) == dict(get[2]) and head[2]["Content-Length"] == str(SIZES[BIG])
    assert [ask("GET", path)[0] for path in ("/items/2", "/items/99", "/", "/etc/passwd")] == [404] * 4
    assert ask("DELETE", "/items/1")[0] == 405
    assert ask("GET", f"/items/{BIG}", **{"If-None-Match": f'"x", {get[2]["ETag"]}'})[:2] == (304, b"")
    last = ask("GET", "/items/1", **{"If-None-Match": get[2]["ETag"]})
    assert last[:2] == (200, whole(1)) and last[3] == head[3]
    connection.close()


def test_ranges(cache):
    for asked, status, start, stop in [
        ("bytes=0-0", 206, 0, 1),
        ("bytes=10-19", 206, 10, 20),
        ("bytes=990-", 206, 990, 1000),
        ("bytes=990-5000", 206, 990, 1000),
        ("bytes=-7", 206, 993, 1000),
        ("bytes=-5000", 206, 0, 1000),
        ("bytes=1000-", 416, 0, 0),
        ("bytes=-0", 416, 0, 0),
        ("bytes=9-2", 200, 0, 1000),
        ("bytes=0-1,5-6", 200, 0, 1000),
    ]:
        answer = cache.get(1, Range=asked)
        assert (answer.status_code, answer.content) == (status, whole(1)[start:stop]), asked
        described = {200: None, 206: f"bytes {start}-{stop - 1}/1000", 416: "bytes */1000"}[status]
        assert answer.headers.get("Content-Range") == described
    assert cache.get(1, Range="bytes=0-0", **{"If-Range": '"stale"'}).content == whole(1)


def test_pipelined_requests_are_answered_in_order_after_a_half_close(cache):
    items = [BIG, 1] * 20
    rest = exchange(
        cache, b"".join(b"GET /items/%d HTTP/1.1\r\nHost: x\r\n\r\n" % item for item in items), True
    )
    for item in items:
        rest = rest.partition(b"\r\n\r\n")[2]
        assert rest.startswith(whole(item))
        rest = rest[SIZES[item] :]
    assert rest == b""


def test_malformed_oversized_and_slow_requests_are_refused_and_others_still_served(cache):
    for data, status in [
        (b"\x16\x03\x01 hello\r\n\r\n", b"400"),
        (b"GET /items/1 HTTP/1.1\r\nContent-Length: x\r\n\r\n", b"400"),
        (b"GET /items/1?chunks=a HTTP/1.0\r\n\r\n", b"400"),
        (b"GET /items/1 HTTP/1.1\r\nX: " + b"y" * 20_000 + b"\r\n\r\n", b"431"),
        (b"GET /items/1 HTTP/1.1\r\nContent-Length: 900000000\r\n\r\n" + b"y" * 20_000, b"413"),
        (b"GET /items/1 HTTP/1.1\r\nHost: never finis", b"408"),
    ]:
        assert exchange(cache, data)[9:12] == status
        assert cache.get(1).content == whole(1)


def test_a_cache_refuses_to_exceed_its_capacity(servers):
    cache, _ = servers(2000)
    assert cache.post("fill", holdings=[[1], [2]]).ok
    refusal = cache.post("fill", holdings=[[0]])
    assert refusal.status_code == 507 and "2000 of 2000 bytes" in refusal.text
    cache.admin("evict", items=[1])
    cache.admin("fill", holdings=[[0]])
    assert cache.admin("store") | {"chunks": None} == {
        "capacity": 2000,
        "used": 1001,
        "peak": 2000,
        "chunks": None,
    }


def test_lru_fetches_misses_from_the_origin_and_passes_larger_items_through(servers):
    cache, origin = servers(2000)
    cache.admin("reset", online=True, warmup=[])
    for item in (1, 2, 1, 3, 5):
        assert cache.get(item).content == whole(item)
    assert cache.session.head(cache.url(2)).headers["Content-Length"] == "1000"
    assert sorted(item for item, _ in cache.admin("store")["chunks"]) == [1, 3]
    assert store_file(cache.process.pid).stat().st_blocks < 100  # the large item's room was given back
    origin.process.kill()
    origin.process.wait()
    assert [cache.get(item).status_code for item in (2, 3)] == [502, 200]
