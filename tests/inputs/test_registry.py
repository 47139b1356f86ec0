"""How a file's format is told, and that a new format takes one module."""

import importlib
import sys

import pytest

from testbed.inputs.registry import Sample, find_format, formats
from testbed.inputs.topology.read import read_topology
from testbed.inputs.trace.read import read_trace

LOG_LINE = 'h - - [01/Jul/1995:00:00:01 -0400] "GET /a HTTP/1.0" 200 5\n'
SQUID_LINE = "1.5 12 10.0.0.1 TCP_MISS/200 5 GET /a\n"


@pytest.mark.parametrize(
    ("family", "name", "text", "expected"),
    [
        ("topology", "a.json", "<graphml>\ngraph [", "GraphML"),
        ("topology", "a.conf", "graph [\n[nodes]", "GML"),
        ("topology", "a.gml", "1 @Perth (1) -> <2>", "Rocketfuel .cch"),
        ("topology", "a.intra", "source target", "Rocketfuel .intra"),
        ("topology", "a", "source,target,lat,lon", "links table"),
        ("topology", "a", "lat,lon", "site coordinates"),
        ("topology", "a.py:Net", "", "Mininet Topo"),
        ("topology", "a", "nothing known", None),
        ("trace", "a", "item,size\n" + LOG_LINE, "Common Log Format"),
        ("trace", "a", LOG_LINE + SQUID_LINE * 2, "Squid log"),
        ("trace", "a", "junk\n" + "1 2 3\n" * 2, "webcachesim"),
        ("trace", "a", "time size id\n" + "1 2 3\n" * 9, "trace table"),
        ("trace", "a", "1 2 3\n" + "junk\n" * 9, None),
    ],
)
def test_the_strongest_evidence_wins(tmp_path, family, name, text, expected):
    (tmp_path / name).write_text(text)
    found = find_format(Sample(tmp_path / name, family))
    assert (found and found.format.name) == expected


@pytest.fixture
def add_format(tmp_path, monkeypatch):
    """Puts one more module among a family's formats."""
    added = []

    def add(family, source):
        package = importlib.import_module(f"testbed.inputs.{family}.formats")
        header = "from testbed.inputs.registry import Evidence, Format, has_text\n"
        declaration = "FORMAT = Format('arrows', read, {Evidence.KEYWORD: has_text('=>')})\n"
        (tmp_path / "arrows.py").write_text(header + source + declaration)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
        added.append(f"{package.__name__}.arrows")
        formats.cache_clear()
        (tmp_path / "file").write_text("a=>b")
        return tmp_path / "file"

    yield add
    formats.cache_clear()
    for name in added:
        del sys.modules[name]


def test_a_new_topology_format_takes_one_module(add_format):
    source = (
        "from topologies.graph import Backhaul, Link\n"
        "def read(path):\n"
        "    ends = tuple(path.read_text().split('=>'))\n"
        "    return Backhaul(ends, (Link(*ends),))\n"
    )
    assert read_topology(add_format("topology", source)).nodes == ("a", "b")


def test_a_new_trace_format_takes_one_module(add_format):
    source = (
        "def read(reading):\n"
        "    yield [(0.0, '', item, 1) for item in reading.path.read_text().split('=>')]\n"
    )
    trace = read_trace(add_format("trace", source))
    assert (trace.format, trace.items) == ("arrows", ("a", "b"))
