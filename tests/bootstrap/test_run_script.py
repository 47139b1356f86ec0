"""testbed/run.py with the real venv and pip, in a copy whose only requirement is one small package."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time

import pytest

from tests.bootstrap.support import copy_checkout, plain_environment, run

PYTHON = os.path.realpath(sys.executable)
CALLER = 4321
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")


def require(checkout, *requirements):
    setup = checkout / "setup.py"
    pattern = re.compile(r"^REQUIREMENTS = \[.*?\]$", re.DOTALL | re.MULTILINE)
    setup.write_text(pattern.sub(f"REQUIREMENTS = {list(requirements)}", setup.read_text(), count=1))


@pytest.fixture
def checkout(tmp_path):
    folder = copy_checkout(tmp_path / "a checkout")
    require(folder, "tomli-w")
    # In place of a real verb, which would need every requirement.
    (folder / "testbed/cli/inspect.py").write_text(
        "import sys, tomli_w\n"
        "def add_arguments(parser): parser.add_argument('word')\n"
        "def execute(arguments):\n"
        "    print(sys.prefix, arguments.word, [p for p in sys.path if p.endswith('testbed')])\n"
        "    return 7\n"
    )
    return folder


def script(checkout, *words):
    return [PYTHON, str(checkout / "testbed/run.py"), *words]


def use(checkout, *prefix, venv=None, **options):
    """Run the stand-in verb, and return what set-up said."""
    done = run(*prefix, *script(checkout, "inspect", "a b"), status=7, cwd=checkout.parent, **options)
    assert done.stdout == f"{venv or checkout / '.venv'} a b []\n"
    return done.stderr


def start(checkout):
    return subprocess.Popen(
        script(checkout, "inspect", "x"),
        env=plain_environment(),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


@pytest.mark.parametrize("words", [[], ["setup"], ["solve", "--scheme", "ip"], ["run"]])
def test_no_install_only_reports(checkout, words):
    done = run(*script(checkout, *words, "--no-install"), status=2)
    assert "would install" in done.stderr and "tomli-w" in done.stderr and done.stdout == ""
    assert not (checkout / ".venv").exists()


def test_help_version_and_doctor_install_nothing(checkout):
    assert "--no-install" in run(*script(checkout, "--help")).stdout
    assert run(*script(checkout, "--version")).stdout.startswith("cellcache ")
    doctor = run(PYTHON, "-S", *script(checkout, "doctor")[1:], status=None)
    assert "python packages" in doctor.stdout
    assert not (checkout / ".venv").exists()


def test_a_folder_of_other_things_is_left_alone(checkout):
    (checkout / ".venv").mkdir()
    (checkout / ".venv/thesis.tex").write_text("mine")
    assert "not a virtual environment" in run(*script(checkout, "inspect", "x"), status=2).stderr
    assert [path.name for path in (checkout / ".venv").iterdir()] == ["thesis.tex"]


@pytest.mark.online
def test_it_installs_once_and_again_only_when_something_changed(checkout):
    (checkout.parent / "topologies").mkdir()  # a user's own folder, named like a package
    said = use(checkout)
    assert "tomli-w" in said and str(checkout / ".venv") in said
    assert use(checkout, *(["unshare", "--net"] if os.geteuid() == 0 else [])) == ""
    run(*script(checkout, "--no-install", "inspect", "x"), status=7)
    python = checkout / ".venv/bin/python"
    run(python, "-m", "testbed", "--version", cwd=checkout.parent)

    require(checkout, "tomli-w", "iniconfig")
    assert "iniconfig" in use(checkout)
    run(python, "-c", "import iniconfig")

    python.unlink()
    python.symlink_to("/a/python/that/was/removed")
    assert "Installing" in use(checkout)

    moved = checkout.rename(checkout.with_name("moved"))
    assert "Installing" in use(moved)
    assert use(moved) == ""


@pytest.mark.online
def test_a_failed_or_half_done_installation_is_carried_on(checkout):
    offline = plain_environment(PIP_NO_INDEX="1")
    done = run(*script(checkout, "inspect", "x"), status=2, env=offline)
    assert "set-up failed" in done.stderr.splitlines()[-1]
    use(checkout)

    # What a kill leaves while pip unpacks: the metadata, but not the files.
    packages = next(checkout.glob(".venv/lib/*/site-packages"))
    shutil.rmtree(packages / "tomli_w")
    next(packages.glob("tomli_w-*/INSTALLER")).unlink()
    (checkout / ".venv/cellcache-installed").unlink()
    use(checkout)


@pytest.mark.online
@pytest.mark.parametrize("moment", [".venv/lib", ".venv/lib/*/site-packages/pip", "*.egg-info"])
def test_a_killed_installation_is_carried_on(checkout, moment):
    with start(checkout) as first:
        while not any(checkout.glob(moment)):
            assert first.poll() is None, first.stderr.read()
            time.sleep(0.002)
        os.killpg(first.pid, signal.SIGKILL)
    assert "Installing" in use(checkout)


@pytest.mark.online
def test_two_at_once_install_once(checkout):
    with start(checkout) as first, start(checkout) as second:
        said = first.communicate(timeout=600)[1] + second.communicate(timeout=600)[1]
    assert (first.returncode, second.returncode) == (7, 7), said
    assert said.count("Installing, once") == 1 and said.count("Waiting") == 1


@as_root
@pytest.mark.online
def test_what_sudo_installs_belongs_to_its_caller(checkout, tmp_path):
    venv = tmp_path / "elsewhere"
    env = plain_environment(SUDO_UID=str(CALLER), SUDO_GID=str(CALLER), CELLCACHE_VENV=str(venv))
    use(checkout, venv=venv, env=env, umask=0o077)
    made = [venv, *venv.rglob("*"), *checkout.rglob("__pycache__")]
    assert {path.lstat().st_uid for path in made} == {CALLER}
    assert (venv / "bin/python").stat().st_uid != CALLER  # the link was not followed
    assert not (checkout / ".venv").exists()
