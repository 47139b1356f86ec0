import sys

import pytest

from tests.bootstrap.support import ROOT, SMALL, plain_environment, run, valid_result


@pytest.mark.lab
@pytest.mark.online
def test_the_app_drives_real_switches_under_ryu_manager(cellcache, tmp_path):
    recipe = ROOT / "testbed/bootstrap/install-ryu.sh"
    installed = run(recipe, tmp_path / "ryu", env=plain_environment(PYTHON=sys.executable))
    assert "ryu-manager 4.34" in installed.stdout + installed.stderr
    # So the app cannot have used the fork.
    run(tmp_path / "ryu/bin/python", "-c", "import os_ken", status=1)

    env = {"CELLCACHE_RYU_MANAGER": str(tmp_path / "ryu/bin/ryu-manager")}
    done = cellcache("run", *SMALL, "--scheme=ip", "--scheme=coded", "--out=out", env=env)
    assert done.returncode == 0, done.stderr
    assert set(valid_result(tmp_path / "out")["schemes"]) == {"ip", "coded"}
    log = (tmp_path / "out/logs/controller.log").read_text()
    assert "ryu.controller.ofp_handler" in log and "Traceback" not in log
