import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the tests marked lab, online or slow")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        left_out = {item for item in items if any(map(item.get_closest_marker, ("lab", "online", "slow")))}
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


def pytest_runtest_setup(item):
    if item.get_closest_marker("lab") and not (os.geteuid() == 0 and shutil.which("ovs-vswitchd")):
        reason = "the lab needs root and Open vSwitch: use `sudo tests/run`"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)


@pytest.fixture(scope="session")
def shared_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder


@pytest.fixture
def cellcache(tmp_path):
    """Runs the command as a user would, in the test's folder."""

    def run(*words, timeout=600, env=None, **options):
        return subprocess.run(
            [sys.executable, "-m", "testbed", *map(str, words)],
            cwd=tmp_path,
            env={**os.environ, "PYTHONPATH": str(ROOT), **(env or {})},
            capture_output=True,
            text=True,
            timeout=timeout,
            **options,
        )

    return run
