"""What the tests of installation share."""

import json
import os
import platform
import shutil
import subprocess
from pathlib import Path

import pytest

from testbed.bootstrap.machine import find_tool

ROOT = Path(__file__).resolve().parents[2]
SOURCES = [
    "cellcache",
    "controller",
    "testbed",
    "topologies",
    "vagrant",
    "pyproject.toml",
    "setup.py",
    "README.md",
]
SMALL = [
    *("--set=topology.size=3", "--set=cache.capacity=40MB"),
    *("--set=workload.items=20", "--set=workload.requests=60"),
]


def need_debian(*tools):
    """Skip where tests/run cannot install these; on Debian in CI, fail."""
    missing = [tool for tool in tools if not find_tool(tool)]
    if not find_tool("apt-get") or platform.freedesktop_os_release()["ID"] != "debian":
        pytest.skip("needs Debian")
    if missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no {missing[0]}: use `sudo tests/run`")


def copy_checkout(folder):
    """The sources as a new clone has them."""
    folder.mkdir(parents=True)
    for source in (ROOT / name for name in SOURCES):
        if source.is_dir():
            shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
        elif source.exists():
            shutil.copy(source, folder)
    return folder


def plain_environment(**settings):
    """Ours, without what would point a command back at this checkout."""
    ours = ("PYTHONPATH", "VIRTUAL_ENV", "CELLCACHE_", "SUDO_", "GIT_")
    return {**{name: value for name, value in os.environ.items() if not name.startswith(ours)}, **settings}


def run(*command, status=0, timeout=1200, env=None, **options):
    done = subprocess.run(
        list(map(str, command)),
        env=plain_environment() if env is None else env,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=timeout,
        **options,
    )
    assert status in (None, done.returncode), f"{command}\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done


def valid_result(folder):
    """A run's result, in which every scheme sent real bytes and no request failed."""
    result = json.loads((folder / "result.json").read_text())
    assert result["valid"] and result["schemes"]
    for scheme in result["schemes"].values():
        assert scheme["requests"] > 0 and scheme["failed"] == 0
        assert scheme["byte_hops"]["wire"] > scheme["byte_hops"]["delivered"] > 0
    return result
