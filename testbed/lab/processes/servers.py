"""The lab's handle on one cache or origin process."""

from __future__ import annotations

import json
import sys
from dataclasses import asdict, replace
from typing import Any

import requests

from testbed.cache.node import Config
from testbed.lab.network.namespaces import Namespace
from testbed.lab.processes.daemons import Daemon, LabError, Supervisor


class Server:
    def __init__(
        self, title: str, name: str, namespace: Namespace, config: Config, supervisor: Supervisor
    ) -> None:
        self._title, self._name = title, name
        self._namespace, self._config, self._supervisor = namespace, config, supervisor
        self.daemon: Daemon | None = None  # None while it is down on purpose

    def start(self) -> None:
        command = [sys.executable, "-m", "testbed.cache", json.dumps(asdict(self._config))]
        with self._namespace.entered():
            self.daemon = self._supervisor.start(
                self._title, self._name, command, {"OPENBLAS_NUM_THREADS": "1"}
            )

    def stop(self) -> None:
        daemon, self.daemon = self.daemon, None
        if daemon is not None:
            self._supervisor.stop(daemon)

    def set_timeout(self, seconds: float) -> None:
        """A server that is down gets it when it starts again."""
        self._config = replace(self._config, timeout=seconds)
        if self.daemon is not None:
            self.ask("set_timeout", seconds=seconds)

    def await_ready(self) -> None:
        def answers() -> bool:
            try:
                return self._post("ping", {}, self._supervisor.timeout).ok
            except requests.RequestException:
                return False

        assert self.daemon is not None
        self._supervisor.wait_for(self.daemon, answers, self._supervisor.start_timeout)

    def ask(self, command: str, *, bounded: bool = True, **arguments: Any) -> Any:
        """Give an admin command. If it is not `bounded` by a timeout, the caller must watch for a hang."""
        daemon, seconds = self.daemon, self._supervisor.timeout + (3 if command == "totals" else 0)
        if daemon is None:
            raise LabError(f"{self._title} is down")
        try:
            answer = self._post(command, arguments, seconds if bounded else None)
        except requests.RequestException:
            raise daemon.unresponsive(seconds) from None
        if not answer.ok:
            raise LabError(f"{self._title}: {answer.text}")
        return answer.json() if answer.headers["Content-Type"] == "application/json" else answer.content

    def _post(self, command: str, arguments: dict[str, Any], seconds: float | None) -> requests.Response:
        with self._namespace.entered(), requests.Session() as session:
            session.trust_env = False  # no proxy can reach this loopback
            url = f"http://127.0.0.1:{self._config.admin_port}/{command}"
            return session.post(url, json=arguments, timeout=seconds)
