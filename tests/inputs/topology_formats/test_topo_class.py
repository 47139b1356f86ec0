import pytest

from testbed.errors import InputError
from testbed.inputs.topology.read import read_topology
from topologies.graph import Link

pytest.importorskip("mininet.topo")

SOURCE = """from mininet.topo import SingleSwitchTopo, Topo
print("hello")
class Pair(Topo):
    def build(self, speed, wait="1ms"):
        left, right, router = self.addSwitch("s1"), self.addSwitch("s2"), self.addHost("r")
        self.addLink(left, router, bw=speed, delay=wait, loss=2)
        self.addLink(router, right)
        self.addLink(self.addHost("h1"), left)
        self.addLink(right, self.addHost("h2"))
topos = {"pair": lambda: Pair(1)}
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "net.py").write_text(SOURCE)
    return tmp_path / "net.py"


def test_a_class_with_arguments(file, capsys):
    backhaul = read_topology(f"{file}:Pair,10,wait=5ms")
    assert backhaul.stations == ("s1", "s2")
    assert set(backhaul.links) == {Link("s1", "r", 1, 1e7, 0.005, 0.02), Link("r", "s2")}
    assert capsys.readouterr().out == ""


def test_a_name_in_topos(file):
    assert set(read_topology(f"{file}:pair").nodes) == {"s1", "s2", "r"}


def test_a_lone_switch_keeps_its_hosts(file):
    assert read_topology(f"{file}:SingleSwitchTopo,3").stations == ("h1", "h2", "h3")


@pytest.mark.parametrize(
    ("call", "cause"), [(":Pear", "the file has .*'Pair'"), (":Pair", "TypeError.*speed")]
)
def test_refusals(file, call, cause):
    with pytest.raises(InputError, match=cause):
        read_topology(f"{file}{call}")


def test_a_file_runs_only_when_a_class_is_named(file):
    file.write_text("\nraise SystemExit('ran')")
    with pytest.raises(InputError, match="name the Topo class"):
        read_topology(file)
    with pytest.raises(InputError, match="line 2: SystemExit: ran"):
        read_topology(f"{file}:Any")
