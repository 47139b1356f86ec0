"""The servers as HTTP clients meet them: curl, http.client, requests and raw sockets."""

import http.client
import socket
import subprocess
import time
from email.utils import format_datetime, parsedate_to_datetime

import pytest

from testbed.cache.content import item_bytes
from tests.cache.conftest import SIZES, store_file

BIG = 4


@pytest.fixture
def cache(servers):
    cache, _ = servers(10**6, timeout=2.0)
    cache.admin("fill", entries=[[1], [BIG]])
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
    assert dict(head[2], Date="") == dict(get[2], Date="") and head[2]["Content-Length"] == str(SIZES[BIG])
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
        (b"GET /items/1 HTTP/1.1\r\nHost: x\r\nContent-Length: x\r\n\r\n", b"400"),
        (b"GET /items/1?chunks=a HTTP/1.0\r\n\r\n", b"400"),
        (b"GET /items/1 HTTP/1.1\r\nHost: x\r\nX: " + b"y" * 20_000 + b"\r\n\r\n", b"431"),
        (b"GET /items/1 HTTP/1.1\r\nHost: x\r\nContent-Length: 900000000\r\n\r\n" + b"y" * 20_000, b"413"),
        (b"GET /items/1 HTTP/1.1\r\nHost: never finis", b"408"),
    ]:
        assert exchange(cache, data)[9:12] == status
        assert cache.get(1).content == whole(1)


def curl(*arguments):
    """The status, the fields and the content."""
    output = subprocess.check_output(["curl", "-qsSi", "--noproxy", "*", "-m", "30", *arguments])
    return parsed(output)


def parsed(answer):
    head, _, content = answer.partition(b"\r\n\r\n")
    first, *lines = head.decode().split("\r\n")
    return int(first.split()[1]), dict(line.split(": ", 1) for line in lines), content


def request(line, *fields, content=b""):
    return "\r\n".join([line, *fields, "", ""]).encode("latin-1") + content


def test_curl_sees_what_the_rfcs_require(cache):
    url = cache.url(1)
    status, fields, _ = curl("--head", "--range", "0-9", url)
    assert (status, fields["Content-Length"], "Content-Range" in fields) == (200, "1000", False)
    assert curl("--head", "--range", "5000-", url)[0] == 200
    assert curl("-H", "Host:", url)[0] == 400
    assert curl("--http1.0", "-H", "Host:", url)[::2] == (200, whole(1))
    assert curl("--http2", url)[::2] == (200, whole(1))
    assert curl("-X", "BREW", url)[0] == 501
    status, fields, _ = curl("-H", 'If-None-Match: W/"1-1000"', url)
    assert (status, fields["ETag"], "Content-Type" in fields) == (304, '"1-1000"', False)


def test_every_answer_carries_the_time_at_which_it_was_made(cache):
    for options in ([], ["-I"], ["-r", "0-0"], ["-r", "5000-"], ["-X", "PUT"], ["-H", "Host:"]):
        before = int(time.time())
        date = curl(*options, cache.url(1))[1]["Date"]
        assert before <= parsedate_to_datetime(date).timestamp() <= time.time()
        assert date == format_datetime(parsedate_to_datetime(date), usegmt=True)
        time.sleep(0.25)  # so that the second changes on the way


def test_the_status_of_each_kind_of_head(cache):
    get, host, chunks = "GET /items/1 HTTP/1.1", "Host: x", "GET /items/1?chunks=0 HTTP/1.1"
    good_hosts = ("", "a.b-c:80", "10.128.0.2", "[::1]:80", "%41b", "x:", "x \t")
    bad_hosts = ("a b", "a/b", "a@b", "a:b", "a:1:2", "[::1", "[x]", "%4", "\xe9", "a#", "a?")
    cases = [
        *((200, get, f"Host: {name}") for name in good_hosts),
        *((400, get, f"Host: {name}") for name in bad_hosts),
        (400, get),
        (400, get, host, "host: x"),
        (400, get, "Host:", "Host:"),
        (400, "GET /items/1 HTTP/1.0", host, "Host: y"),
        (400, "GET http://x/items/1 HTTP/1.1"),
        (400, get, "Host : x"),
        (400, get, host, "X: a\rb"),
        (400, get, host, "Content-Length: 1", "Content-Length: 2"),
        (400, get, host, "Transfer-Encoding: gzip"),
        (400, "GET /items/1 HTTP/1.0", "Transfer-Encoding: chunked"),
        (400, "GET /items/1"),
        (501, get, host, "Transfer-Encoding: gzip, chunked"),
        (501, "get /items/1 HTTP/1.1", host),
        (505, "GET /items/1 HTTP/2.0", host),
        (414, f"GET /{'a' * 20_000} HTTP/1.1", host),
        (200, "\r\n" + get, host),
        (200, "GET HTTP://x/items/1 HTTP/1.1", host),
        (200, "GET /%69tems/%31 HTTP/1.1", host),
        (404, "GET /items%2F1 HTTP/1.1", host),
        (304, get, host, 'If-None-Match: "1-1000"', 'If-None-Match: "other"'),
        (200, get, host, 'If-Match: "1-1000"', 'If-Match: "other"'),
        (412, get, host, 'If-Match: W/"1-1000"'),
        (412, get, host, 'If-Match: "a,*,b"'),
        (200, get, host, "Range: bytes=0-0", 'If-Range: W/"1-1000"'),
        (206, get, host, "Range: bytes=0-0", 'If-Range: "1-1000" '),
        (206, get, host, f"Range: bytes=5-{'9' * 30}"),
        (416, get, host, f"Range: bytes={'9' * 30}-"),
        (200, get, host, f"Range: bytes={'9' * 5000}-"),
        (200, chunks, host, "If-Match: *"),
        (412, chunks, host, 'If-Match: "1-1000"'),
        (304, chunks, host, "If-None-Match: *"),
    ]
    for expected, *lines in cases:
        status, fields, content = parsed(exchange(cache, request(*lines), half_close=True))
        assert (status, len(content)) == (expected, int(fields.get("Content-Length", 0))), lines


def test_a_refused_head_request_gets_no_content(cache):
    for expected, *fields in [(400,), (400, "Host: x", "bad line"), (431, "Host: x", "X: " + "y" * 20_000)]:
        answer = exchange(cache, request("HEAD /items/1 HTTP/1.1", *fields))
        assert parsed(answer)[::2] == (expected, b"")


def test_trailers_are_not_taken_for_header_fields(cache):
    content = b"1\r\na\r\n0\r\nRange: bytes=0-0\r\nHost: y\r\n\r\n"
    data = request("GET /items/1 HTTP/1.1", "Host: x", "Transfer-Encoding: chunked", content=content)
    assert parsed(exchange(cache, data, half_close=True))[::2] == (200, whole(1))


def test_a_client_that_expects_100_continue_is_not_kept_waiting(cache):
    fields = ("Host: x", "Expect: 100-Continue", "Content-Length: 2", "Connection: close")
    with socket.create_connection((cache.host, cache.port), timeout=30) as connection:
        connection.sendall(request("GET /items/1 HTTP/1.1", *fields))
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(b"ab")
        assert parsed(connection.makefile("rb").read())[::2] == (200, whole(1))


def test_what_follows_a_declined_upgrade_is_answered_unless_it_is_content(cache):
    upgrade = ("HEAD /items/1 HTTP/1.1", "Host: x", "Connection: upgrade", "Upgrade: h2c")
    following = request("HEAD /items/1 HTTP/1.1", "Host: x")
    assert exchange(cache, request(*upgrade) * 2 + following, True).count(b"200 OK") == 3
    as_content = request(*upgrade, f"Content-Length: {len(following)}", content=following)
    assert exchange(cache, as_content, True).count(b"200 OK") == 1


def test_nothing_is_served_after_a_refusal(cache):
    good = request("HEAD /items/1 HTTP/1.1", "Host: x")
    answers = exchange(cache, good + request("HEAD /items/1 HTTP/1.1") + good).split(b"HTTP/1.1 ")[1:]
    assert [answer[:3] for answer in answers] == [b"200", b"400"]


def test_a_cache_refuses_to_exceed_its_capacity(servers):
    cache, _ = servers(2000)
    assert cache.post("fill", entries=[[1], [2]]).ok
    refusal = cache.post("fill", entries=[[0]])
    assert refusal.status_code == 507 and "2000 of 2000 bytes" in refusal.text
    cache.admin("evict", items=[1])
    cache.admin("fill", entries=[[0]])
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


def test_only_numbered_requests_count_as_overhead_and_silent_connections_are_kept_apart(servers):
    (origin,) = servers()
    for number in (None, "-1", "many"):
        origin.get(1, **{"X-Request": number})
    stray = origin.admin("totals")
    assert stray["peers"] == stray["silent"] == []
    with socket.create_connection((origin.host, origin.port), timeout=60) as cut:
        cut.shutdown(socket.SHUT_WR)
        assert cut.recv(1) == b""
    for number in ("0", "-2"):
        origin.get(1, **{"X-Request": number})
    totals = origin.admin("totals")
    assert [row[1] for row in totals["peers"]] == [2] and [row[1:4] for row in totals["silent"]] == [
        [1, 0, 0]
    ]
