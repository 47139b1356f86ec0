"""The controller app, driven by the framework's own events from fake datapaths. It needs no lab."""

import json
import os
import socket
import struct
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from os_ken.lib.packet import ethernet, icmp, ipv4, packet, tcp

from controller.app import Redirector
from controller.framework import events, handler, ofproto, parser
from controller.routes import PREFIX, RoutesError
from tests.conftest import ROOT
from tests.controller.fakes import USER, FakeNetwork, FakeSwitch


def port_description(number, config=0, state=0):
    return parser.OFPPort(number, "02:00:00:00:00:00", b"port", config, state, *[0] * 6)


class FakeDatapath:
    """One switch's connection. Rules go into its table, and other messages wait in `inbox`."""

    ofproto, ofproto_parser = ofproto, parser

    def __init__(self, number, switch, down):
        self.id, self.switch, self.xid = number, switch, 0
        self.ports = {port: port_description(port, state=ofproto.OFPPS_LINK_DOWN) for port in down}
        self.received, self.inbox = [], []

    def send(self, data):
        while data:
            _, kind, length, xid = struct.unpack_from("!BBHI", data)
            message, data = data[:length], data[length:]
            self.received.append(kind)
            if kind == ofproto.OFPT_FLOW_MOD:
                self.switch.receive([message])
            else:
                self.inbox.append((kind, xid, message))

    def send_msg(self, message):
        self.xid += 1
        message.set_xid(self.xid)
        message.serialize()
        self.send(bytes(message.buf))


class Harness:
    def __init__(self, network, file):
        self.network, self.file, self.datapaths = network, file, {}
        self.app = Redirector()
        handler.register_instance(self.app)

    def fire(self, event, state=handler.MAIN_DISPATCHER):
        (method,) = self.app.get_handlers(event, state)
        method(event)

    def hear(self, message):
        self.fire(events.ofp_msg_to_ev(message))

    def change_state(self, datapath, state):
        event = events.EventOFPStateChange(datapath)
        event.state = state
        self.fire(event, state)

    def connect(self, number, down=()):
        switch = self.network.switches.setdefault(number, FakeSwitch())
        self.datapaths[number] = FakeDatapath(number, switch, down)
        self.change_state(self.datapaths[number], handler.MAIN_DISPATCHER)

    def answer_barrier(self, number, xid):
        reply = parser.OFPBarrierReply(self.datapaths[number])
        reply.xid = xid
        self.hear(reply)

    def answer_barriers(self):
        for number, datapath in self.datapaths.items():
            for kind, xid, _ in datapath.inbox:
                if kind == ofproto.OFPT_BARRIER_REQUEST:
                    self.answer_barrier(number, xid)
            datapath.inbox.clear()

    def change_port(self, number, port, reason=ofproto.OFPPR_MODIFY, **flags):
        self.hear(parser.OFPPortStatus(self.datapaths[number], reason, port_description(port, **flags)))

    def ask(self, command="status"):
        return self.app._run_command(command)

    def reload(self, document):
        self.file.write_text(json.dumps(document))
        return self.ask("reload")

    def assert_nearest_copies_serve(self, down=frozenset()):
        network = self.network
        for node, item in network.x:
            assert network.walk(node, item, down)[1] == min(network.costs(node, item, down).values())


@pytest.fixture
def idle(tmp_path, monkeypatch):
    """An app that no switch has connected to."""
    network, file = FakeNetwork(1), tmp_path / "routes.json"
    file.write_text(json.dumps(network.document))
    monkeypatch.setenv("CELLCACHE_ROUTES", str(file))
    return Harness(network, file)


@pytest.fixture
def settled(idle):
    for number in idle.network.held:
        idle.connect(number)
    idle.answer_barriers()
    return idle


def test_the_routes_file_must_be_named(monkeypatch):
    monkeypatch.delenv("CELLCACHE_ROUTES", raising=False)
    with pytest.raises(RoutesError, match="set CELLCACHE_ROUTES"):
        Redirector()


def test_no_rule_is_sent_until_every_listed_switch_is_there(idle):
    for number in (1, 2, 3, 4, 5, 99):
        idle.connect(number)
    assert not any(datapath.received for datapath in idle.datapaths.values())
    assert (idle.ask()["settled"], idle.ask()["unconfirmed"], idle.ask()["connections"]) == (False, 1, 5)
    idle.connect(6)
    idle.assert_nearest_copies_serve()
    assert idle.datapaths[99].received == []
    kinds = [kind for datapath in idle.datapaths.values() for kind in datapath.received]
    assert idle.ask()["sent"] == kinds.count(ofproto.OFPT_FLOW_MOD)
    table_misses = 2 * 6
    assert (
        idle.ask()["held"] == sum(len(each.rules) for each in idle.network.switches.values()) - table_misses
    )


def test_only_each_switchs_latest_barrier_confirms_its_rules(idle):
    for number in idle.network.held:
        idle.connect(number)
    assert {each.received[-1] for each in idle.datapaths.values()} == {ofproto.OFPT_BARRIER_REQUEST}
    assert idle.ask()["unconfirmed"] == 6
    idle.change_port(1, USER, state=ofproto.OFPPS_LINK_DOWN)  # every switch gets a second barrier
    idle.answer_barrier(1, xid=1)
    assert idle.ask()["unconfirmed"] == 6
    idle.answer_barrier(1, xid=2)
    assert (idle.ask()["settled"], idle.ask()["unconfirmed"]) == (False, 5)
    idle.answer_barriers()
    assert idle.ask()["settled"]


@pytest.mark.parametrize(
    "failure",
    [
        {"state": ofproto.OFPPS_LINK_DOWN},
        {"config": ofproto.OFPPC_PORT_DOWN},
        {"reason": ofproto.OFPPR_DELETE},
    ],
)
def test_traffic_avoids_a_port_that_is_down_and_returns_with_it(settled, failure):
    for link in settled.network.links:
        port = tuple(link["from"])
        settled.change_port(*port, **failure)
        assert settled.ask()["down"] == [port]
        settled.assert_nearest_copies_serve({port})
        settled.change_port(*port)
    assert settled.ask()["down"] == []
    settled.assert_nearest_copies_serve()


def test_a_port_that_is_down_at_connection_is_avoided(idle):
    switch, port = idle.network.links[0]["from"]
    for number in idle.network.held:
        idle.connect(number, down=[port, ofproto.OFPP_LOCAL] if number == switch else [ofproto.OFPP_LOCAL])
    assert idle.ask()["down"] == [(switch, port)]
    idle.assert_nearest_copies_serve({(switch, port)})


def test_what_changes_nothing_sends_nothing(settled):
    before = settled.ask()
    settled.change_port(1, USER)
    assert settled.ask("reload") == before
    assert before["settled"]


def test_a_switch_that_comes_back_empty_is_programmed_again(settled):
    old = settled.datapaths[3]
    settled.ask("counters")  # it leaves with a barrier unanswered
    old.inbox.clear()
    settled.change_state(old, handler.DEAD_DISPATCHER)
    settled.answer_barriers()
    assert (settled.ask()["settled"], settled.ask()["unconfirmed"]) == (False, 1)
    settled.network.switches[3].rules.clear()
    settled.connect(3)
    settled.change_state(old, handler.DEAD_DISPATCHER)  # late news of the old connection
    settled.answer_barriers()
    assert (settled.ask()["settled"], settled.ask()["connections"]) == (True, 7)
    settled.assert_nearest_copies_serve()


def test_a_reload_sends_only_the_rules_that_differ(settled):
    document, sent = settled.network.document, settled.ask()["sent"]
    dropped = sum(map(len, document["redirects"]["u2"]["sources"].values()))
    document["redirects"]["u2"]["sources"] = {}
    status = settled.reload(document)
    assert status["sent"] - sent == dropped > 0
    assert status["unconfirmed"] == 1
    assert {settled.network.walk(2, item)[0] for item in settled.network.items} == {"origin"}


def test_a_bad_reload_keeps_the_rules_and_is_reported_until_a_good_one(settled):
    (error,) = settled.reload({"format": 1})["errors"]
    assert "routes.json: the key 'switches' is missing" in error
    assert settled.ask()["errors"] == [error]
    settled.assert_nearest_copies_serve()
    assert settled.reload(settled.network.document)["errors"] == []


def test_a_reload_may_add_and_remove_a_connected_switch(settled):
    document, before = settled.network.document, settled.ask()
    settled.connect(99)
    settled.reload(document | {"switches": [*document["switches"], 99]})
    settled.answer_barriers()
    assert settled.ask()["settled"] and settled.network.switches[99].rules
    after = settled.reload(document)
    assert (after["settled"], after["held"]) == (True, before["held"])


def test_refused_rules_are_reported_up_to_five(settled):
    for code in range(7):
        settled.hear(parser.OFPErrorMsg(settled.datapaths[2], ofproto.OFPET_FLOW_MOD_FAILED, code))
    assert settled.ask("reload")["errors"] == [
        f"switch 2 refused a rule (type 5, code {code})" for code in range(5)
    ]


def test_counters_are_fresh_and_given_only_once_all_have_come(settled):
    def report(number, port, received):
        counts = {"port_no": port, "rx_bytes": received, "rx_packets": 2, "tx_bytes": 3, "tx_packets": 4}
        reply = parser.OFPPortStatsReply(settled.datapaths[number])
        reply.body = [parser.OFPPortStats(**dict.fromkeys(parser.OFPPortStats._fields, 0) | counts)]
        settled.hear(reply)

    report(5, 1, 999)
    settled.ask("counters")
    for datapath in settled.datapaths.values():
        assert datapath.received[-2:] == [ofproto.OFPT_MULTIPART_REQUEST, ofproto.OFPT_BARRIER_REQUEST]
    report(1, 1, 100)
    report(1, 2, 200)  # a long reply comes in several parts
    assert settled.ask()["counters"] == {}
    settled.answer_barriers()
    assert settled.ask()["counters"] == {1: {1: [100, 2, 3, 4], 2: [200, 2, 3, 4]}}


def test_a_segment_with_no_path_is_answered_at_its_port(settled):
    segment = ethernet.ethernet() / ipv4.ipv4(proto=6, src="10.0.0.7", dst=str(PREFIX[1])) / tcp.tcp()
    segment.serialize()
    datapath = settled.datapaths[4]
    for frame in (bytes(60), segment.data):
        settled.hear(parser.OFPPacketIn(datapath, match=parser.OFPMatch(in_port=USER), data=frame))
    ((kind, _, message),) = datapath.inbox
    actions_end = ofproto.OFP_PACKET_OUT_SIZE + ofproto.OFP_ACTION_OUTPUT_SIZE
    assert kind == ofproto.OFPT_PACKET_OUT
    assert parser.OFPAction.parser(message, ofproto.OFP_PACKET_OUT_SIZE).port == USER
    answer = packet.Packet(message[actions_end:])
    assert answer.get_protocol(ipv4.ipv4).dst == "10.0.0.7"
    assert answer.get_protocol(icmp.icmp).type == icmp.ICMP_DEST_UNREACH


def test_a_real_process_takes_commands_on_its_socket(idle, tmp_path):
    (path := tmp_path / "control").touch()  # as a controller that was killed leaves it

    def ask(command, wait=True):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(60)
            connection.connect(str(path))
            connection.sendall(command)
            return json.loads(connection.makefile("rb").read()) if wait else None

    with socket.create_server(("127.0.0.1", 0)) as unused:
        port = unused.getsockname()[1]
    command = [sys.executable, "-m", "controller", idle.file, "--port", str(port)]
    with subprocess.Popen(command, cwd=ROOT, env=os.environ | {"CELLCACHE_CONTROL": str(path)}) as process:
        try:
            for _ in range(1200):
                with suppress(ConnectionRefusedError, FileNotFoundError):
                    ask(b"status", wait=False)  # a client that hangs up must not end the service
                    break
                time.sleep(0.05)
            assert ask(b"status\n") == idle.ask()
            assert "unknown command" in ask(b"\xffstop")["errors"][0]
            assert ask(b"status")["errors"] == []
            assert ask(b"counters")["counters"] == {}
            idle.file.write_text(json.dumps({"format": 1, "switches": [1, 2], "hosts": {}}))
            assert ask(b"reload")["unconfirmed"] == 2
        finally:
            process.kill()
