import pytest

from testbed.errors import InputError
from testbed.inputs.topology.read import read_topology
from topologies.graph import Link

LINKS = (Link("Zürich", "Bern", 1, 1e8, 0.0015), Link("Bern", "La Côte", 2, 2.5e9, 0.01))
HEADER = "source,target,hops,bandwidth,delay\n"
CLEAN = HEADER + "Zürich,Bern,1,100Mbit/s,1.5ms\nBern,La Côte,2,2.5Gbit/s,10ms\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "links.csv").write_text(text, encoding=encoding, newline="")
        return read_topology(tmp_path / "links.csv")

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n\r\n"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n") + ",,,,\n",
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
        "Links, source and target, 2024\n\n" + CLEAN,
        "# source,target of each link\n" + CLEAN + "# Bern,Basel,1,1G,1ms\n",
        "# " + CLEAN,
        CLEAN + HEADER,
        CLEAN.replace(HEADER, "From,To,Hop count,BW,Latency\n"),
        CLEAN.replace("\nBern", "\nBERN"),
        HEADER + "Zürich,Bern,,100,1.5\nBern,La Côte,2.0,2500000000,10\n",
        "delay (s);Target;Source;bandwidth_gbps;hops\n0,0015;Bern;Zürich;0,1;1\n0,01;La Côte;Bern;2,500;2",
        'source,target,hops,bandwidth,delay,remark\n"Zürich","Bern",1,100M,"1,5 ms","two\nlines"\n'
        "Bern,La  Côte,2,2.5G,10ms,",
    ],
)
def test_as_people_save_it(read, text, encoding):
    assert read(text, encoding).links == LINKS


def test_assumptions_are_told(read):
    assert read("A title\nsource,target,bandwidth,delay,cost\na,b,100,5,3\n").notes == (
        "1 line above the table taken as a title",
        "columns not used: 'cost'",
        "bandwidths with no unit read as Mbit/s",
        "delays with no unit read as ms",
    )


def test_labels_stay_text(read):
    backhaul = read('source,target\n"a ""b"", c",=1+1\n=1+1,<i>;x\n<i>;x,東京\n東京,\x1b[31m\n')
    assert backhaul.nodes == ('a "b", c', "=1+1", "<i>;x", "東京", "\\x1b[31m")


def test_linked_letter_cases_are_two_nodes(read):
    assert read("source,target\na,A\nA,b\n").nodes == ("a", "A", "b")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEADER + "a,b,1\n\nb,c,-2\n", r"links\.csv, line 4: hops: '-2' is negative"),
        (HEADER + "a,b,0\n", "line 2: hops: '0' is not between"),
        (HEADER + "a,b,1.5\n", "line 2: hops"),
        (HEADER + "a,b,1,NaN\n", "line 2: bandwidth"),
        (HEADER + "a,b,1,100,1,5\n", "line 2: 6 fields"),
        (HEADER + "a,,1\n", "line 2: the target is missing"),
        (HEADER + 'a,"b,1\nb,c,1\n', "line 2: a quote is not closed"),
        ('source,target,remark\na,b,"open\nb,c,x\n', "line 2: a quote is not closed"),
        ("source;target;delay\na;b;1.500\n", "line 2: .*could mean"),
        ("source,target,loss\na,b,100\n", "line 2: loss"),
        ("source,target,target\na,b,c\n", "two columns"),
        ("source,tagret\np,q\n", "did you mean 'tagret'"),
        ("p,q,k\nq,r,l\n", "no line is a header"),
        ("from,to\nto,c\n", "line 1: .*not a header"),
        (HEADER, "no nodes"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
