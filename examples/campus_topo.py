"""A Mininet topology as a backhaul: cellcache inspect examples/campus_topo.py:Campus,4"""

from mininet.topo import Topo


class Campus(Topo):
    def build(self, buildings=3):
        core = self.addSwitch("s0")
        for number in range(1, buildings + 1):
            switch = self.addSwitch(f"s{number}")
            self.addLink(core, switch, bw=100, delay="2ms")
            self.addLink(switch, self.addHost(f"h{number}"))
