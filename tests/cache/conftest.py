import json
import pickle
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import requests

from testbed.schemes.policies import lru
from tests.conftest import ROOT

SIZES = [1, 1000, 1000, 1000, 700_001, 16_000_000]
CHUNKS = 8


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as unused:
        return unused.getsockname()[1]


def store_file(pid):
    """The nameless file that a server keeps large bodies in."""
    files = [path for path in Path(f"/proc/{pid}/fd").iterdir() if int(path.name) > 2]
    return next(path for path in files if path.is_file() and not path.stat().st_nlink)


class Process:
    """A real server process, on a loopback address of its own."""

    def __init__(self, config):
        self.config, self.number, self.host, self.port = (
            config,
            config["number"],
            config["host"],
            config["port"],
        )
        self.process = subprocess.Popen(
            [sys.executable, "-m", "testbed.cache", json.dumps(config)], cwd=ROOT, stdout=subprocess.PIPE
        )
        self.session = requests.Session()
        self.session.trust_env = False

    def url(self, item):
        return f"http://{self.host}:{self.port}/items/{item}"

    def get(self, item, **headers):
        return self.session.get(self.url(item), headers={"Connection": "close", **headers}, timeout=60)

    def post(self, command, **arguments):
        url = f"http://127.0.0.1:{self.config['admin_port']}/{command}"
        return self.session.post(url, json=arguments, timeout=60)

    def admin(self, command, **arguments):
        answer = self.post(command, **arguments)
        assert answer.ok, answer.text
        return answer.content if command == "rows" else answer.json()


@pytest.fixture
def servers(tmp_path):
    """Starts caches of these capacities, then an origin."""
    started = []

    def start(*capacities, code="raptorq", timeout=30.0):
        np.array(SIZES * 2, np.int64).tofile(tmp_path / "catalogue")
        (tmp_path / "eviction").write_bytes(pickle.dumps(lru.SCHEME.eviction))
        shared = {
            "eviction": str(tmp_path / "eviction"),
            "catalogue": str(tmp_path / "catalogue"),
            "code": code,
            "chunks": CHUNKS,
            "timeout": timeout,
        }
        shared |= {"origin": f"127.0.0.{2 + len(capacities)}", "port": free_port()}
        for number, capacity in enumerate([*capacities, None]):
            own = {
                "number": number,
                "capacity": capacity,
                "host": f"127.0.0.{2 + number}",
                "admin_port": free_port(),
            }
            started.append(Process(shared | own))
        for server in started:
            assert server.process.stdout.readline().startswith(b"serving")
        return started

    yield start
    for server in started:
        server.process.kill()
        server.process.communicate()
