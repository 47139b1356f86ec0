"""Encodes tables as OpenFlow 1.3 messages. Every function returns bytes, and the app sends them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from controller.framework import PROTOCOL, ofproto, parser
from controller.routes import PREFIX
from controller.rules import Tables

REDIRECT_TABLE, FORWARD_TABLE = 0, 1
ADDRESS_PRIORITY, DEFAULT_PRIORITY, FORWARD_PRIORITY = 200, 100, 100
COOKIE_BITS = 16
IPV4 = 0x0800
_PLACEHOLDER = "203.0.113.171"
_PLACEHOLDER_BYTES = bytes(map(int, _PLACEHOLDER.split(".")))


def takeover(wanted: Tables, cookie: int) -> list[bytes]:
    """Make a switch hold `wanted`, whatever it held before.

    The new rules carry `cookie`. They are added before all others are deleted, so traffic flows meanwhile.
    """
    onward = [parser.OFPInstructionGotoTable(FORWARD_TABLE)]
    misses = [
        _flow_mod(table_id=REDIRECT_TABLE, priority=0, cookie=cookie, instructions=onward),
        _flow_mod(table_id=FORWARD_TABLE, priority=0, cookie=cookie, instructions=[]),
    ]
    # OpenFlow cannot match "any other cookie". But any other differs in some bit, so delete once for each.
    sweeps = [
        _flow_mod(
            command=ofproto.OFPFC_DELETE, table_id=ofproto.OFPTT_ALL, cookie=~cookie & bit, cookie_mask=bit
        )
        for bit in (1 << place for place in range(COOKIE_BITS))
    ]
    return [*misses, *changes(Tables(), wanted, cookie), *sweeps]


def changes(held: Tables, wanted: Tables, cookie: int) -> Iterator[bytes]:
    """One FlowMod for each rule that differs."""
    for (port, address), mac in wanted.redirects.items():
        if held.redirects.get((port, address)) != mac:
            yield _redirect(port, address, mac, cookie)
    for port, address in held.redirects.keys() - wanted.redirects.keys():
        yield _redirect(port, address, None, cookie)
    for mac, out in wanted.forwards.items():
        if mac not in held.forwards or held.forwards[mac] != out:
            yield _forward(mac, out, cookie)
    for mac in held.forwards.keys() - wanted.forwards.keys():
        yield _flow_mod(
            command=ofproto.OFPFC_DELETE, table_id=FORWARD_TABLE, match=parser.OFPMatch(eth_dst=mac)
        )


def redirect_message(port: int, address: str | None, mac: str | None, cookie: int) -> bytes:
    """Send `address` (None: the whole prefix) to `mac` (None: delete the rule)."""
    whole_prefix = (str(PREFIX.network_address), str(PREFIX.netmask))
    rule = {
        "table_id": REDIRECT_TABLE,
        "priority": DEFAULT_PRIORITY if address is None else ADDRESS_PRIORITY,
        "match": parser.OFPMatch(in_port=port, eth_type=IPV4, ipv4_dst=address or whole_prefix),
    }
    if mac is None:
        return _flow_mod(command=ofproto.OFPFC_DELETE_STRICT, **rule)
    steps = [_apply(parser.OFPActionSetField(eth_dst=mac)), parser.OFPInstructionGotoTable(FORWARD_TABLE)]
    return _flow_mod(cookie=cookie, instructions=steps, **rule)


def _redirect(port: int, address: int | None, mac: str | None, cookie: int) -> bytes:
    if address is None:
        return redirect_message(port, None, mac, cookie)
    head, tail = _redirect_template(port, mac, cookie)
    return head + address.to_bytes(4, "big") + tail


@lru_cache(maxsize=4096)
def _redirect_template(port: int, mac: str | None, cookie: int) -> tuple[bytes, bytes]:
    """A redirect message's bytes before and after its address.

    Building message objects is slow, and the rules for one source differ only in those four bytes.
    """
    head, _, tail = redirect_message(port, _PLACEHOLDER, mac, cookie).partition(_PLACEHOLDER_BYTES)
    return head, tail


@lru_cache(maxsize=65536)
def _forward(mac: str, port: int | None, cookie: int) -> bytes:
    output = parser.OFPActionOutput(
        ofproto.OFPP_CONTROLLER if port is None else port, ofproto.OFPCML_NO_BUFFER
    )
    return _flow_mod(
        table_id=FORWARD_TABLE,
        priority=FORWARD_PRIORITY,
        cookie=cookie,
        match=parser.OFPMatch(eth_dst=mac),
        instructions=[_apply(output)],
    )


def packet_out(port: int, frame: bytes) -> bytes:
    output = [parser.OFPActionOutput(port)]
    return _serialized(
        parser.OFPPacketOut(PROTOCOL, ofproto.OFP_NO_BUFFER, ofproto.OFPP_CONTROLLER, output, frame)
    )


def _apply(action: Any) -> Any:
    return parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, [action])


def _flow_mod(**fields: Any) -> bytes:
    return _serialized(
        parser.OFPFlowMod(PROTOCOL, out_port=ofproto.OFPP_ANY, out_group=ofproto.OFPG_ANY, **fields)
    )


def _serialized(message: Any) -> bytes:
    message.set_xid(0)
    message.serialize()
    return bytes(message.buf)
