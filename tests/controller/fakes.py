"""Switches that obey the controller's real messages, and a network of them to walk packets through."""

import ipaddress
import random
import struct

import numpy as np
import pytest
from scipy.sparse.csgraph import floyd_warshall

from controller import messages
from controller.framework import PROTOCOL, ofproto, parser
from controller.routes import PREFIX, parse_routes
from controller.rules import wanted_tables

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
