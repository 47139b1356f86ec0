"""Packets walked through fake switches, which are programmed from the controller's real messages."""

import json
import random

import numpy as np
import pytest
from os_ken.lib.packet import ethernet, icmp, ipv4, packet, tcp

from controller import messages
from controller.routes import RoutesError, parse_routes, read_routes
from controller.rules import wanted_tables
from controller.unreachable import host_unreachable
from tests.controller.fakes import CACHE, USER, FakeNetwork


@pytest.mark.parametrize("seed", range(8))
def test_a_request_reaches_the_source_that_x_names_by_a_shortest_path(seed):
    network = FakeNetwork(seed)
    network.program()
    for (node, item), source in network.x.items():
        assert network.walk(node, item) == (source, network.costs(node, item, set())[source])


@pytest.mark.parametrize("seed", range(25))
def test_after_failures_a_request_reaches_the_nearest_survivor_and_x_returns_with_them(seed):
    network, draw = FakeNetwork(seed), random.Random(seed)
    down = {tuple(link["from"]) for link in draw.sample(network.links, 2)} | {(draw.randint(1, 6), CACHE)}
    degraded = network.program(down, network.program())
    for node, item in network.x:
        costs = network.costs(node, item, down)
        source, hops = network.walk(node, item, down)
        assert hops == min(costs.values()) == costs.get(source, np.inf)
    network.program(held=degraded)
    assert {pair: network.walk(*pair)[0] for pair in network.x} == network.x


def test_only_the_rules_that_differ_are_sent():
    network = FakeNetwork(1)
    before = network.program()
    network.document["redirects"]["u1"]["sources"].setdefault("c2", []).append(99)
    after = wanted_tables(parse_routes(network.document))
    assert [len(list(messages.changes(before[node], after[node], 7))) for node in after] == [1, 0, 0, 0, 0, 0]
    assert len(list(messages.changes(after[1], before[1], 7))) == 1


def test_a_new_controller_sweeps_away_what_an_old_one_left():
    network, fresh = FakeNetwork(2), FakeNetwork(3)
    network.program(cookie=0x0F01)
    fresh.program(cookie=0x0F03)
    network.document = fresh.document
    network.program(cookie=0x0F03)
    for node, switch in network.switches.items():
        assert switch.rules.keys() == fresh.switches[node].rules.keys()


def test_an_unknown_destination_is_dropped_and_not_flooded():
    network = FakeNetwork(0)
    network.program()
    broadcast = {"in_port": USER, "eth_type": 0x806, "eth_dst": "ff:ff:ff:ff:ff:ff", "ipv4_dst": "10.1.0.2"}
    assert network.switches[1].forward(broadcast) is None


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "format 2 is not known"),
        ({"switches": [1]}, "is not listed in 'switches'"),
        ({"origin": "nobody"}, "host 'nobody' is not listed"),
        ({"hosts": {"a": {"mac": "x", "at": [1, 1]}}}, "not a MAC address"),
        ({"hosts": {"a": {"at": [1, 1]}}}, "'mac' is missing"),
        ({"redirects": {"u1": {"default": "origin", "sources": {"c1": [1 << 23]}}}}, "outside 10.128.0.0/9"),
    ],
)
def test_a_bad_routes_file_is_named_with_its_cause(tmp_path, change, cause):
    (file := tmp_path / "routes.json").write_text(json.dumps(FakeNetwork(0).document | change))
    with pytest.raises(RoutesError, match=f"routes.json: .*{cause}"):
        read_routes(file)


def test_host_unreachable_is_the_packet_that_the_framework_would_build():
    def frame(*layers):
        built = packet.Packet(protocols=list(layers))
        built.serialize()
        return bytes(built.data)

    here, there = "02:00:00:00:00:01", "02:00:00:00:00:02"
    syn = frame(
        ethernet.ethernet(there, here), ipv4.ipv4(src="10.1.0.1", dst="10.128.0.9", proto=6), tcp.tcp(999, 80)
    )
    assert host_unreachable(syn) == frame(
        ethernet.ethernet(here, there),
        ipv4.ipv4(src="10.127.255.254", dst="10.1.0.1", proto=1, ttl=64),
        icmp.icmp(3, 1, data=icmp.dest_unreach(data=syn[14:42])),
    )
    assert host_unreachable(host_unreachable(syn)) is None
