import gzip
import random
import struct
from collections import OrderedDict
from datetime import datetime, timezone

import pytest
import zstandard

from testbed.errors import InputError
from testbed.inputs import limits
from testbed.inputs.trace.read import read_trace
from testbed.inputs.trace.times import parse_log_stamp, parse_stamp
from testbed.model.settings import WorkloadSettings

START = 1_709_251_000  # shortly before midnight on a leap day
HEADER = "time,station,item,size\n"


def dated(second, form):
    return datetime.fromtimestamp(second, timezone.utc).strftime(form)


def common(second, client, item, size):
    return f'{client} - - [{dated(second, "%d/%b/%Y:%H:%M:%S +0000")}] "GET {item} HTTP/1.1" 200 {size}'


# A header, and how to write a request.
TEXT_FORMATS = {
    "common": ("", common),
    "combined": ("", lambda *row: common(*row) + ' "http://a/\\" 404 1" "Agent [1] \\"x\\""'),
    "virtual host": ("", lambda *row: "example.org:443 " + common(*row)),
    "squid": ("", "{0}.000     12 {1} TCP_HIT/200 {3} GET {2} - HIER_NONE/- text/html".format),
    "csv": ("time,client,item,size\n", "{0},{1},{2},{3}".format),
    "tsv": ("Bytes\tURL\tUser ID\tTime (ms)\n", "{3}\t{2}\t{1}\t{0}000\t\t".format),
    "german": (
        "Export\n\nTime;Client;Item;Size [kB]\n",
        lambda t, c, i, s: f"{t},0;{c};{i};{s // 1000},{s % 1000:03}",
    ),
    "w3c": (
        "#Version: 1.0\n#Fields: date time c-ip cs-method cs-uri-stem sc-status sc-bytes\n",
        lambda t, c, i, s: f"{dated(t, '%Y-%m-%d %H:%M:%S')} {c} GET {i} 200 {s}",
    ),
    "webcachesim": ("", "{0} {2} {3}".format),
}


@pytest.fixture
def read(tmp_path):
    def read(content, stations=None, **settings):
        (tmp_path / "trace").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_trace(tmp_path / "trace", WorkloadSettings(**settings), stations)

    return read


@pytest.fixture(scope="module")
def rows():
    """Enough for several blocks."""
    draw = random.Random(1)
    return [
        (START + n // 3, f"c{draw.randrange(9)}", draw.randrange(1500) * 2**52, draw.randint(1, 99_999))
        for n in range(6000)
    ]


def assert_holds(trace, rows):
    largest = {}
    for _, _, item, size in rows:
        largest[str(item)] = max(size, largest.get(str(item), 0))
    assert list(zip(trace.items, trace.sizes.tolist(), strict=True)) == list(largest.items())
    assert [trace.items[number] for number in trace.item_numbers] == [str(row[2]) for row in rows]
    assert trace.times.tolist() == pytest.approx([row[0] - START for row in rows], abs=1e-3)
    assert not trace.skipped


@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode("utf-16"), 1)])
@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_every_text_format_gives_the_same_requests(read, rows, name, pack):
    header, line = TEXT_FORMATS[name]
    trace = read(pack(header + "\r\n".join(line(*row) for row in rows)))
    assert_holds(trace, rows)
    if name != "webcachesim":
        assert [trace.owners[number] for number in trace.owner_numbers] == [row[1] for row in rows]


def test_oracle_general(read, rows):
    content = b"".join(struct.pack("<IQIq", second, item, size, -1) for second, _, item, size in rows)
    assert_holds(read(zstandard.compress(content)), rows)
    with pytest.raises(InputError, match="cut short"):
        read(content[:-1])
    with pytest.raises(InputError, match="record 6,001"):
        read(content + b"x" * 24)


@pytest.mark.parametrize(
    ("name", "requests", "items", "size"),
    [
        ("nasa-jul95.log", 6394, 762, 39_467_757),
        ("nasa-aug95.tsv", 9012, 1172, 62_270_183),
        ("cloudPhysicsIO.oracleGeneral.bin", 113_872, 48_974, None),
    ],
)
def test_public_files(shared_data, name, requests, items, size):
    trace = read_trace(shared_data / "traces" / name)
    assert (len(trace.item_numbers), len(trace.items)) == (requests, items)
    assert size in (None, trace.sizes.sum())


def plain_reading(lines):
    """A web log's requests as (client, URL, size), by splitting at quotes and spaces."""
    for line in lines:
        if line.count('"') == 2:
            before, request, after = (part.split() for part in line.split('"'))
            if request[0] == "GET" and after[0] == "200" and after[1] not in ("-", "0"):
                yield before[0], request[1], int(after[1])


@pytest.mark.parametrize("form", ["log", "tsv"])
def test_a_seeded_untidy_log_reads_as_a_plain_parser_reads_it(read, form):
    """The log has what the public ones have: other methods and statuses, changing sizes and cut lines."""
    draw, lines, table = random.Random(2), [], ["host\tlogname\ttime\tmethod\turl\tresponse\tbytes"]
    for second in range(START, START + 5000):
        host, url = f"h{draw.randrange(300)}.example.org", f"/a/{int(draw.paretovariate(0.5))}.gif"
        method, status = draw.choice(["GET"] * 9 + ["HEAD", "POST"]), draw.choice([200] * 8 + [304, 404])
        size, version = (
            draw.choice(["-", 0, *draw.sample(range(1, 10**6), 12)]),
            draw.choice(["", " HTTP/1.0"]),
        )
        stamp = dated(second, "%d/%b/%Y:%H:%M:%S +0000")
        end = 20 if draw.random() < 0.01 else None
        lines.append(f'{host} - - [{stamp}] "{method} {url}{version}" {status} {size}'[:end])
        table.append(f"{host}\t-\t{second}\t{method}\t{url}\t{status}\t{size}"[:end])
    expected = list(plain_reading(lines))

    trace = read("\n".join(lines if form == "log" else table))
    pairs = zip(trace.owner_numbers, trace.item_numbers, strict=True)
    assert [(trace.owners[owner], trace.items[item]) for owner, item in pairs] == [
        row[:2] for row in expected
    ]
    largest = {url: size for _, url, size in sorted(expected, key=lambda row: row[2])}
    assert dict(zip(trace.items, trace.sizes.tolist(), strict=True)) == largest
    assert sum(trace.skipped.values()) == len(lines) - len(expected) > 1000


def test_lru_on_the_public_trace_misses_as_libcachesim_does(shared_data):
    trace = read_trace(shared_data / "traces" / "cloudPhysicsIO.oracleGeneral.bin")
    cached, used, misses = OrderedDict(), 0, 0
    for item in trace.item_numbers.tolist():
        if item not in cached:
            cached[item] = int(trace.sizes[item])
            used, misses = used + cached[item], misses + 1
        cached.move_to_end(item)
        while used > 16 * 2**20:
            used -= cached.popitem(last=False)[1]
    assert misses / len(trace.item_numbers) == pytest.approx(0.835104, abs=1e-6)


def test_old_log_quirks(read):
    ends = [
        b'"GET /a" 200 10',
        b'"GET /a align=left HTTP/1.0" 200 30',
        b'"GET /a"b HTTP/1.0" 200 5',
        b'"GET /A?x=1 HTTP/1.0" 200 5',
        b'"GET /\xe9 HTTP/1.0" 200 5',
        b'"GET /\xc3\xa9 HTTP/1.0" 200 5',
        b'"GET /\x81\x1b HTTP/1.0" 200 5',
        b'"GET /a HTTP/1.0" 200 -',
        b'"GET /a HTTP/1.0" 200 0',
        b'"GET /a HTTP/1.0" 304 0',
        b'"POST /a HTTP/1.0" 200 9',
        b'"-" 408 -',
        b'"GET /a HTT',
    ]
    trace = read(b"\n\n".join(b"host - A User [01/Jul/1995:00:00:01 -0400] " + end for end in ends))
    assert trace.items == ("/a", '/a"b', "/A?x=1", "/é*", "/é", "/\\x81\\x1b")
    assert trace.sizes[0] == 30 and trace.owners == ["host"]
    assert trace.skipped == {"no size": 2, "unreadable": 2, "status not 200": 1, "not GET": 1}


def test_ids_are_opaque(read):
    ids = ("7", "007", "7.0", "1e3", "NA", "nan", "null", "a b", "=1+1", str(2**70))
    assert read("item,size\n" + "".join(f"{name},5\n" for name in ids)).items == ids


def test_mapped_columns(read):
    named = read("who;what;n;size\nx;a;5;1\n", columns={"client": "WHO", "item": "what", "size": "n"})
    numbered = read("x a,1,2 5\ny b 6\nz c 7\n", columns={"client": "1", "item": "2", "size": "3"})
    assert (named.owners, named.items, named.sizes.tolist()) == (["x"], ("a",), [5])
    assert (numbered.items, numbered.sizes.tolist()) == (("a,1,2", "b", "c"), [5, 6, 7])


def test_stations_in_a_legacy_code_page(read):
    trace = read("station;item;size\n ZÜRICH ;café;5 kB\n".encode("cp1252"), ["Bern", "Zürich"])
    assert (trace.owners, trace.items, trace.sizes.tolist()) == (["Zürich"], ("café",), [5000])


def test_a_mostly_skipped_log_is_an_error_unless_allowed(read):
    good = common(START, "c", "/a", 5) + "\n"
    content = good + good.replace(" 200 ", " 304 ") * 2
    with pytest.raises(InputError, match=r"2 of 3 lines were skipped: 2 status not 200 \(first in line 2\)"):
        read(content)
    assert len(read(content, max_skipped=0.9).item_numbers) == 1


def test_limit_takes_the_start(read):
    trace = read("1 a 5\n2 b 5\njunk\njunk\njunk\n3 c 5\n4 a 9\n", limit=2)
    assert (trace.items, trace.sizes.tolist()) == (("a", "b"), [5, 5])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (HEADER + "1,a,x,5\n\n2,a,x,-5\n", "line 4: size: '-5' is negative"),
        (HEADER + "1,a,x,NaN\n", "line 2: size"),
        (HEADER + "1,a,x,1.5\n", "line 2: size"),
        (HEADER + f"1,a,x,{10**30}\n", "line 2: size: .*limit"),
        (HEADER + "-1,a,x,5\n", "line 2: time: '-1' is negative"),
        (HEADER + "nan,a,x,5\n", "line 2: time"),
        (HEADER + "1,a,x,5\n1,c,x,5\n", "line 3: unknown station 'c'.*workload.columns.client"),
        (HEADER + "1,a,x,1,500\n", "more fields than the header"),
        (HEADER, "no requests"),
        ("station,item,rate,size\na,x,1,5\n", "workload.demand"),
        ("time,size\n1,5\n", "no column 'item'"),
        ("1 7 5\n2 7 -5\n", "line 2: '-5' is negative"),
        ("1 north 7 100\n2 south 8 100\n", "workload.columns"),
        (random.Random(1).randbytes(2400), "neither text nor"),
        ("\n", "empty"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, ["a", "b"])


def test_endless_junk_is_not_read_to_its_end(read, monkeypatch):
    monkeypatch.setattr("testbed.inputs.trace.read.HOPELESS_LINES", 1000)
    monkeypatch.setattr(limits, "BLANK_CHARACTERS", 1000)
    first = common(START, "c", "/a", 5) + "\n"
    with pytest.raises(InputError, match=r": \d\d,\d{3} of .* lines were skipped"):
        read(first + "junk\n" * 1_000_000)
    with pytest.raises(InputError, match="blanks in a row"):
        read(first + "\n" * 1_000_000)


@pytest.mark.parametrize("limit", ["ITEMS", "RATES", "REQUESTS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read("1 a 5\n2 b 5\n3 c 5\n")


@pytest.mark.parametrize(
    "text",
    [
        "2024-02-29T23:56:40Z",
        "2024-02-29 23:56:40.000",
        "2024-03-01T05:26:40+05:30",
        "29/Feb/2024:19:56:40 -0400",
        "29.02.2024 23:56:40",
        "Feb 29, 2024 11:56:40 PM",
    ],
)
def test_stamps(text):
    assert parse_stamp(text) == parse_log_stamp(text) == START


def test_times_are_not_guessed_and_never_run_backwards(read):
    ambiguous = read("time,item,size\n01/02/2024 10:00,a,5\n")
    assert ambiguous.times is None and "times are not used" in ambiguous.notes[0]
    assert read("time,item,size\n10,a,5\n13,a,5\n12,a,5\n,a,5\n14,a,5\n").times.tolist() == [0, 3, 3, 3, 4]
    assert read(f"time,item,size\n{START}000,a,5\n{START}500,a,5\n").times.tolist() == [0, 0.5]


def test_a_negative_count_is_refused_and_a_catalogue_is_doubted(tmp_path):
    (path := tmp_path / "t.csv").write_text("time,item,size,op_count\n1,a,100,5\n2,b,200,-1\n")
    with pytest.raises(InputError, match="line 3"):
        read_trace(path)
    path.write_text("movieId,title\n" + "".join(f"{number},Film\n" for number in range(20)))
    assert "is it a catalogue" in read_trace(path).notes[-1]
