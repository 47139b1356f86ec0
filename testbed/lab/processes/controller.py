"""The lab's handle on the controller process."""

from __future__ import annotations

import json
import os
import socket
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from testbed.lab.processes.daemons import PACKAGE_ROOT, LabError, Supervisor

Status = dict[str, Any]
_SLOWEST_RULES = 1000  # a second; any slower and the controller is taken to hang


class Controller:
    def __init__(
        self, supervisor: Supervisor, scratch: Path, port: int, python: str = sys.executable
    ) -> None:
        self._supervisor, self._scratch, self.port = supervisor, scratch, port
        self._routes_file, self._socket = scratch / "routes.json", scratch / "control.sock"
        self._python, self._rules = python, 0

    def write_routes(self, document: dict[str, Any]) -> None:
        listed = [row["sources"].values() for row in document.get("redirects", {}).values()]
        self._rules = max(self._rules, sum(len(addresses) for lists in listed for addresses in lists))
        self._routes_file.write_text(json.dumps(document))

    def start(self) -> None:
        self._socket.unlink(missing_ok=True)
        env = {"CELLCACHE_ROUTES": str(self._routes_file), "CELLCACHE_CONTROL": str(self._socket)}
        command = [self._python, "-m", "controller", str(self._routes_file), "--port", str(self.port)]
        if manager := os.environ.get("CELLCACHE_RYU_MANAGER"):
            # Ryu has an environment of its own, and must see nothing of ours but the app.
            if not (app := self._scratch / "controller").exists():
                app.symlink_to(PACKAGE_ROOT / "controller")
            env["PYTHONPATH"] = str(self._scratch)
            listen = ["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", str(self.port)]
            command = [manager, *listen, "controller.app"]
        self.daemon = self._supervisor.start("the controller", "controller", command, env)

    def stop(self) -> None:
        self._supervisor.stop(self.daemon)

    def await_listening(self) -> None:
        def listening() -> bool:
            return (
                self._socket.exists()
                and f":{self.port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()
            )

        self._supervisor.wait_for(self.daemon, listening, self._supervisor.start_timeout)

    def ask(self, command: str = "status") -> Status:
        seconds = self._supervisor.timeout + self._rules / _SLOWEST_RULES
        try:
            with socket.socket(socket.AF_UNIX) as connection:
                connection.settimeout(seconds)
                connection.connect(str(self._socket))
                connection.sendall(command.encode())
                status: Status = json.loads(b"".join(iter(lambda: connection.recv(1 << 20), b"")))
        except (OSError, ValueError):
            raise self.daemon.unresponsive(seconds) from None
        if status["errors"]:
            raise LabError(f"the controller reports: {status['errors'][0]} (see {self.daemon.log})")
        return status

    def confirmed(
        self, check_switches: Callable[[], object], condition: Callable[[Status], bool] = bool
    ) -> Status:
        """Wait until `condition` holds and every switch has answered its barrier."""

        def probe() -> Status | None:
            status = self.ask()
            return status if status["settled"] and condition(status) else None

        try:
            seconds = 2 * self._supervisor.timeout + self._rules / _SLOWEST_RULES
            return self._supervisor.wait_for(self.daemon, probe, seconds)
        except LabError:
            check_switches()  # a silent switch is the likelier cause
            raise
