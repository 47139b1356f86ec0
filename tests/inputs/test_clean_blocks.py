"""The fast reader of clean blocks gives exactly what the tolerant reader gives."""

import random

import pytest

from testbed.errors import InputError
from testbed.inputs.trace import clean_block, collector, table_batches
from testbed.inputs.trace.formats import webcachesim
from testbed.inputs.trace.read import read_trace
from testbed.model.settings import WorkloadSettings

TABLES = 80
# For each column, some kinds of usual cells.
USUAL = {
    "time": [
        ["1", "20", "300"],
        ["1.5", "20.", ".25", "7"],
        ["2024-02-29 23:56:40.123456", "2024-03-01T00:00:01"],
        ["2024-02-29T23:56:40Z", "2024-03-01T05:26:41.5+05:30"],
        ["10:00:01", "9:30", ""],
    ],
    "date": [["2024-02-29", "2024-03-01"], ["45719", "45720.5"]],
    "station": [["s1", "S2", "s2"]],
    "client": [["ann", "bob", "", "é"]],
    "size": [["5", "70", "007"], ["5", "0", "-", "", "2kB", "1e3"]],
    "method": [["GET", "GET", "get", "POST", ""]],
    "status": [["200", "200", "404", "TCP_HIT/200", ""]],
    "op": [["get", "gets", "set", "2a"]],
    "count": [["1", "2", "3", "0", ""]],
    "vhost": [["a", "A:80"], ["a", "b", "-"]],
    "query": [["", "-", "v=1", "?v=2"]],
    "remark": [["x", '"a,b;c"', '"say ""x"""']],
}
ITEMS = [["7", "007", "-7", "NA", "null"], ["/a", "/a?x", "http://h/a", '"/b"', "/é"]]
ODD = [
    " 5 ",
    "",
    '"5',
    '5"',
    ' "5"',
    '"5" ',
    '"a\nb"',
    "#",
    "-1",
    "nan",
    "1,5",
    "1.500",
    "\xa05",
    "5\x1f",
    "\0",
]
ODD += ["\udce9", "٣", "9" * 14, "s9", "0x10", "+5", "2024-02-30T00:00:00Z", "a\tb", "item"]


def random_table(draw):
    name = draw.choice(["item", "item", "request"])
    cells = {name: draw.choice(ITEMS) if name == "item" else ['"GET /a HTTP/1.1"', '"PUT /b"', "/c"]}
    cells |= {column: draw.choice(kinds) for column, kinds in USUAL.items() if draw.random() < 0.4}
    cells |= {"size": ["5"]} if len(cells) == 1 else {}
    names = draw.sample(list(cells), len(cells))
    delimiter = draw.choice(",,;\t| ")
    rows = [[draw.choice(cells[column]) for column in names] for _ in range(60)]
    for _ in range(draw.choice([0, 1, 3])):
        draw.choice(rows)[draw.randrange(len(names))] = draw.choice(ODD)
    for _ in range(draw.choice([0, 0, 1])):
        rows.insert(
            draw.randrange(60), draw.choice([names, [], ["# a remark"], rows[0][:-1], [*rows[0], "x"]])
        )
    return "".join(delimiter.join(row) + "\n" for row in [names, *rows]).encode("utf-8", "surrogateescape")


def outcome(path, settings):
    try:
        trace = read_trace(path, settings, ["s1", "s2"])
    except InputError as error:
        return str(error)
    arrays = (trace.sizes, trace.item_numbers, trace.owner_numbers, trace.times)
    lists = [None if array is None else array.tolist() for array in arrays]
    return trace.items, trace.owners, lists, list(trace.skipped.items()), trace.notes


def test_both_readers_agree(saved, monkeypatch):
    taken, read_block = [], clean_block.read_clean_block

    def counted(*arguments):
        taken.append(batch := read_block(*arguments))
        return batch

    def in_small_blocks(path, *_):
        lines = path.read_bytes().decode("utf-8", "surrogateescape").split("\n")[:-1]
        return ("\n".join(lines[start : start + 15]) + "\n" for start in range(0, len(lines), 15))

    for seed in range(TABLES):
        draw = random.Random(seed)
        path = saved(random_table(draw))
        settings = WorkloadSettings(max_skipped=draw.choice([0.5, 1, 1]), limit=draw.choice([None, None, 25]))
        tolerant = outcome(path, settings)
        with monkeypatch.context() as patch:
            patch.setattr("testbed.inputs.files.table.text_blocks", in_small_blocks)
            patch.setattr(table_batches, "BLOCK_CHARACTERS", 0)
            patch.setattr(table_batches, "LEAST_FAST_CHARACTERS", 0)
            patch.setattr(collector, "WAITING_BYTES", 100)
            patch.setattr(clean_block, "read_clean_block", counted)
            assert outcome(path, settings) == tolerant, seed
    assert len(taken) / 4 < sum(batch is not None for batch in taken) < len(taken)


@pytest.mark.parametrize(
    "line", ["{} {} {}", "{}\t{}\t{}\t9", "{} {} {} ", "{}\t\t{}\t{}", "{} 00{} {}0000000000000"]
)
def test_they_agree_on_webcachesims_numbers(saved, monkeypatch, line):
    draw = random.Random(1)
    path = saved("".join(line.format(n, draw.randrange(9), draw.randrange(9)) + "\n" for n in range(50)))
    tolerant = outcome(path, WorkloadSettings())
    monkeypatch.setattr(webcachesim, "LEAST_FAST_CHARACTERS", 0)
    assert outcome(path, WorkloadSettings()) == tolerant
