"""Packets walked through fake switches, which are programmed from the controller's real messages."""

import ipaddress
import json
import random
import struct

import numpy as np
import pytest
from os_ken.lib.packet import ethernet, icmp, ipv4, packet, tcp
from scipy.sparse.csgraph import floyd_warshall

from controller import messages
from controller.framework import PROTOCOL, ofproto, parser
from controller.routes import PREFIX, RoutesError, parse_routes, read_routes
from controller.rules import wanted_tables
from controller.unreachable import host_unreachable

USER, CACHE, ORIGIN = 1, 2, 3  # ports
ORIGIN_HOPS = 3


class FakeSwitch:
    def __init__(self):
        self.rules = {}

    def receive(self, batch):
        for data in batch:
            version, kind, length, xid = struct.unpack_from("!BBHI", data)
            assert (kind, length) == (ofproto.OFPT_FLOW_MOD, len(data))
            mod = parser.OFPFlowMod.parser(PROTOCOL, version, kind, length, xid, data)
            match = frozenset(mod.match.items())
            if mod.command == ofproto.OFPFC_ADD:
                self.rules[mod.table_id, mod.priority, match] = mod
            elif mod.command == ofproto.OFPFC_DELETE_STRICT:
                del self.rules[mod.table_id, mod.priority, match]
            else:
                for key, rule in list(self.rules.items()):
                    covered = mod.table_id in (key[0], ofproto.OFPTT_ALL) and match <= key[2]
                    if covered and rule.cookie & mod.cookie_mask == mod.cookie & mod.cookie_mask:
                        del self.rules[key]

    def forward(self, fields, table=0):
        fitting = [key for key in self.rules if key[0] == table and all(fits(fields, *f) for f in key[2])]
        for step in self.rules[max(fitting, key=lambda key: key[1])].instructions:
            if isinstance(step, parser.OFPInstructionGotoTable):
                return self.forward(fields, step.table_id)
            for action in step.actions:
                if isinstance(action, parser.OFPActionOutput):
                    return action.port
                fields[action.key] = action.value
        return None


def fits(fields, name, wanted):
    if isinstance(wanted, tuple):
        return ipaddress.ip_address(fields[name]) in ipaddress.ip_network("/".join(wanted))
    return fields[name] == wanted


class FakeNetwork:
    """A random graph with loops, a station at every switch, and X by the nearest copy."""

    def __init__(self, seed, size=6, items=5):
        draw = random.Random(seed)
        self.size, self.items = size, range(1, items + 1)
        pairs = {(draw.randrange(1, node), node) for node in range(2, size + 1)}
        pairs |= {tuple(sorted(draw.sample(range(1, size + 1), 2))) for _ in range(4)}
        self.links = [
            {"from": [a, 10 + b], "to": [b, 10 + a], "hops": draw.randint(1, 2)} for a, b in sorted(pairs)
        ]
        self.held = {
            node: {item for item in self.items if draw.random() < 0.25} for node in range(1, size + 1)
        }
        self.switches = {node: FakeSwitch() for node in self.held}
        hosts = {"origin": {"mac": "02:00:00:00:03:01", "at": [1, ORIGIN]}}
        redirects, self.x = {}, {}
        for node in self.held:
            hosts[f"u{node}"] = {"mac": f"02:00:00:00:01:{node:02x}", "at": [node, USER]}
            hosts[f"c{node}"] = {
                "mac": f"02:00:00:00:02:{node:02x}",
                "at": [node, CACHE],
                "copies": [*self.held[node]],
            }
            redirects[f"u{node}"] = {"default": "origin", "sources": {}}
            for item in self.items:
                costs = self.costs(node, item, set())
                self.x[node, item] = source = min(costs, key=costs.get)
                if source != "origin":
                    redirects[f"u{node}"]["sources"].setdefault(source, []).append(item)
        self.document = {
            "format": 1,
            "switches": [*self.held],
            "links": self.links,
            "hosts": hosts,
            "redirects": redirects,
            "origin": "origin",
            "origin_hops": ORIGIN_HOPS,
        }

    def costs(self, node, item, down):
        weights = np.zeros((self.size + 1, self.size + 1))
        for link in self.links:
            if not {tuple(link["from"]), tuple(link["to"])} & down:
                weights[link["from"][0], link["to"][0]] = link["hops"]
        distances = floyd_warshall(weights, directed=False)[node]
        alive = [k for k in self.held if item in self.held[k] and (k, CACHE) not in down]
        return {**{f"c{k}": distances[k] for k in alive}, "origin": distances[1] + ORIGIN_HOPS}

    def walk(self, node, item, down=frozenset()):
        """The host that a user's packet reaches, and the hops on the way."""
        fields = {"in_port": USER, "eth_type": 0x800, "eth_dst": "gateway", "ipv4_dst": str(PREFIX[item])}
        hops = 0
        for _ in range(self.size):
            port = self.switches[node].forward(fields)
            assert (node, port) not in down
            if port == ofproto.OFPP_CONTROLLER:
                return None, np.inf
            if port < 10:
                name = "origin" if port == ORIGIN else f"c{node}"
                assert fields["eth_dst"] == self.document["hosts"][name]["mac"]
                return name, hops + ORIGIN_HOPS * (port == ORIGIN)
            hops += next(link["hops"] for link in self.links if [node, port] in (link["from"], link["to"]))
            node, fields["in_port"] = port - 10, 10 + node
        pytest.fail("the packet loops")

    def program(self, down=frozenset(), held=None, cookie=7):
        tables = wanted_tables(parse_routes(self.document), down)
        for node, wanted in tables.items():
            batch = (
                messages.changes(held[node], wanted, cookie) if held else messages.takeover(wanted, cookie)
            )
            self.switches[node].receive(batch)
        return tables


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
