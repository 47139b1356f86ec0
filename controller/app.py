"""The Ryu app: a thin adapter between the framework and the pure rule logic.

CELLCACHE_ROUTES names the routes file. CELLCACHE_CONTROL, if set, names a Unix socket to take commands on:
a connection sends one word (status, reload or counters) and reads one JSON document.
"""

from __future__ import annotations

import json
import os
import random
import socket
from pathlib import Path
from typing import Any

from controller import messages
from controller.framework import App, events, handler, hub, ofproto, parser
from controller.routes import Port, RoutesError, read_routes
from controller.rules import Tables, wanted_tables
from controller.unreachable import host_unreachable

_BATCH = 500  # messages in one write


class Redirector(App):
    OFP_VERSIONS = (ofproto.OFP_VERSION,)

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if "CELLCACHE_ROUTES" not in os.environ:
            raise RoutesError("set CELLCACHE_ROUTES to the routes file")
        self._file = Path(os.environ["CELLCACHE_ROUTES"])
        self._routes = read_routes(self._file)
        self._lock = hub.BoundedSemaphore(1)
        self._connected: dict[int, Any] = {}  # unlisted switches too, since a reload may list them
        self._installed: dict[int, Tables] = {}  # what each switch has been sent
        self._cookies: dict[int, int] = {}
        self._barriers: dict[int, int] = {}  # the last barrier of each switch, until it is answered
        self._down: set[Port] = set()
        self._counters: dict[int, dict[int, list[int]]] = {}
        self._errors: list[str] = []
        self._reload_errors: list[str] = []  # unlike a refused rule, these end with the next good reload
        self._sent = self._connections = 0
        self._all_have_connected = False

    def start(self) -> Any:
        if "CELLCACHE_CONTROL" in os.environ:
            hub.spawn(self._take_commands, os.environ["CELLCACHE_CONTROL"])
        self.logger.info("%s: waiting for %d switches", self._file.name, len(self._routes.switches))
        return super().start()

    @handler.set_ev_cls(events.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER])
    def on_connection(self, event: Any) -> None:
        switch, number = event.datapath, event.datapath.id
        with self._lock:
            if event.state == handler.DEAD_DISPATCHER:
                if self._connected.get(number) is switch:
                    del self._connected[number]
                    self._barriers.pop(number, None)
                    self.logger.info("switch %d left", number)
                return
            self._connected[number] = switch
            self._installed.pop(number, None)
            for port in switch.ports.values():
                self._note_port(number, port, deleted=False)
            if number in self._routes.switches:
                self.logger.info("switch %d connected", number)
                self._connections += 1
                self._program()
            else:
                self.logger.warning("switch %d is not in the routes file, and gets no rules", number)

    @handler.set_ev_cls(events.EventOFPPortStatus, handler.MAIN_DISPATCHER)
    def on_port(self, event: Any) -> None:
        message = event.msg
        with self._lock:
            before = set(self._down)
            self._note_port(message.datapath.id, message.desc, message.reason == ofproto.OFPPR_DELETE)
            if self._down != before:
                self.logger.info("ports down: %s", sorted(self._down))
                self._program()

    @handler.set_ev_cls(events.EventOFPBarrierReply, handler.MAIN_DISPATCHER)
    def on_barrier(self, event: Any) -> None:
        with self._lock:
            if self._barriers.get(event.msg.datapath.id) == event.msg.xid:
                del self._barriers[event.msg.datapath.id]
                if not self._barriers:
                    self.logger.info("rules confirmed (%d sent so far)", self._sent)

    @handler.set_ev_cls(events.EventOFPErrorMsg, handler.MAIN_DISPATCHER)
    def on_error(self, event: Any) -> None:
        message = event.msg
        self._errors.append(
            f"switch {message.datapath.id} refused a rule (type {message.type}, code {message.code})"
        )
        self.logger.error(self._errors[-1])

    @handler.set_ev_cls(events.EventOFPPacketIn, handler.MAIN_DISPATCHER)
    def on_packet_without_path(self, event: Any) -> None:
        if answer := host_unreachable(bytes(event.msg.data)):
            event.msg.datapath.send(messages.packet_out(event.msg.match["in_port"], answer))

    @handler.set_ev_cls(events.EventOFPPortStatsReply, handler.MAIN_DISPATCHER)
    def on_counters(self, event: Any) -> None:
        ports = {
            row.port_no: [row.rx_bytes, row.rx_packets, row.tx_bytes, row.tx_packets]
            for row in event.msg.body
        }
        with self._lock:
            self._counters.setdefault(event.msg.datapath.id, {}).update(ports)

    def _missing(self) -> set[int]:
        """The switches in the routes file that are not connected."""
        return set(self._routes.switches) - self._connected.keys()

    def _note_port(self, switch: int, port: Any, deleted: bool) -> None:
        down = deleted or port.state & ofproto.OFPPS_LINK_DOWN or port.config & ofproto.OFPPC_PORT_DOWN
        if down and port.port_no <= ofproto.OFPP_MAX:
            self._down.add((switch, port.port_no))
        else:
            self._down.discard((switch, port.port_no))

    def _program(self) -> None:
        """Send each connected switch the rules that it lacks, then a barrier to confirm them."""
        # Until every switch has reported its ports, a path might lead over a dead link.
        self._all_have_connected = self._all_have_connected or not self._missing()
        if not self._all_have_connected:
            return
        for number, wanted in wanted_tables(self._routes, self._down).items():
            if (switch := self._connected.get(number)) is None:
                continue
            if number in self._installed:
                batch = list(messages.changes(self._installed[number], wanted, self._cookies[number]))
            else:
                self._cookies[number] = random.randrange(1, 1 << messages.COOKIE_BITS)
                batch = messages.takeover(wanted, self._cookies[number])
            self._installed[number] = wanted
            if batch:
                for start in range(0, len(batch), _BATCH):
                    switch.send(b"".join(batch[start : start + _BATCH]))
                self._sent += len(batch)
                self._barriers[number] = self._send_barrier(switch)

    def _send_barrier(self, switch: Any) -> int:
        barrier = parser.OFPBarrierRequest(switch)
        switch.send_msg(barrier)
        return int(barrier.xid)

    def _take_commands(self, path: str) -> None:
        Path(path).unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(path)
            listener.listen()
            while True:
                with listener.accept()[0] as connection:
                    try:
                        command = connection.recv(64).decode(errors="replace").strip()
                        with self._lock:
                            answer = self._run_command(command)
                        connection.sendall(json.dumps(answer).encode())
                    except OSError as error:
                        self.logger.warning("a command went unanswered: %s", error)

    def _run_command(self, command: str) -> dict[str, Any]:
        """Every command answers with the status. Ask again until it is "settled" to see the result."""
        refusal = []
        if command == "reload":
            self._reload()
        elif command == "counters":
            self._counters.clear()
            for number in self._connected.keys() & self._routes.switches:
                switch = self._connected[number]
                switch.send_msg(parser.OFPPortStatsRequest(switch, 0, ofproto.OFPP_ANY))
                self._barriers[number] = self._send_barrier(switch)
        elif command != "status":
            refusal = [f"unknown command {command!r}; the commands are status, reload and counters"]
        unconfirmed = len(self._missing() | self._barriers.keys())
        return {
            "settled": not unconfirmed,
            "unconfirmed": unconfirmed,
            "connections": self._connections,
            "down": sorted(self._down),
            "sent": self._sent,
            "held": sum(len(held.redirects) + len(held.forwards) for held in self._installed.values()),
            "errors": [*refusal, *self._reload_errors, *self._errors][:5],
            "counters": {} if unconfirmed else dict(self._counters),
        }

    def _reload(self) -> None:
        """Follow the routes file as it now is. If it cannot be read, the old routes stay in force."""
        try:
            self._routes = read_routes(self._file)
        except RoutesError as error:
            self._reload_errors = [str(error)]
            return
        self._reload_errors = []
        for number in self._installed.keys() - self._routes.switches:
            del self._installed[number]
        self._program()
