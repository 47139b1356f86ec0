"""Each exercise's commands give the output that its page shows."""

import re
import shlex
import shutil

import pytest

from tests.conftest import ROOT
from tests.lab.support import answers

pytestmark = pytest.mark.lab
FOLDER = ROOT / "vagrant" / "exercises"


@pytest.mark.parametrize("page", sorted(FOLDER.glob("*.md")), ids=lambda page: page.stem)
def test_exercise(cellcache, tmp_path, page):
    shutil.copytree(FOLDER, tmp_path, dirs_exist_ok=True)
    command, session = re.search(
        r"```console\n\$ sudo cellcache (.*?)\n(.*?)```", page.read_text(), re.DOTALL
    ).groups()
    done = cellcache(*shlex.split(command), input="\n".join(re.findall(r"cellcache> (.*)", session)))
    assert done.returncode == 0, done.stdout + done.stderr
    for expected, shown in zip(answers(session), answers(done.stdout), strict=True):
        for line in expected.splitlines():
            assert re.search("^" + re.escape(line).replace(r"\.\.\.", ".*") + "$", shown, re.MULTILINE), shown
