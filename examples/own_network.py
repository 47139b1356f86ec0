"""Caches on a Mininet network of your own. Run it as root, with Open vSwitch running."""

from functools import partial

from mininet.net import Mininet
from mininet.node import OVSSwitch

from testbed.attach import CachingNetwork

net = Mininet(switch=partial(OVSSwitch, datapath="user"), controller=None)
for number in (1, 2, 3):
    switch = net.addSwitch(f"s{number}")
    net.addLink(net.addHost(f"user{number}"), switch)
    net.addLink(net.addHost(f"cache{number}"), switch)
net.addLink("s1", "s2")
net.addLink("s2", "s3")
net.addLink("s3", "s1", hops=3)
net.addLink(net.addHost("server"), "s2")
net.start()

stations = [("user1", "cache1"), ("user2", "cache2"), ("user3", "cache3")]
settings = ["workload.items=100", "workload.requests=300", "cache.capacity=200MB", "emulation.scale=0.001"]
try:
    with CachingNetwork(net, stations, "server", settings=settings) as caching:
        for scheme in ("lru", "greedy"):
            result = caching.measure(scheme)
            print(scheme, "valid:", result["valid"], f"{result['energy_j']:,.0f} J")
        print(net["user1"].cmd("curl --silent --head --noproxy '*'", caching.url("1")))
finally:
    net.stop()
