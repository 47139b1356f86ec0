"""The distribution, installed outside the checkout with only what setup.py declares."""

import sys
import zipfile

import pytest

from tests.bootstrap.support import SMALL, copy_checkout, run, valid_result

pytestmark = pytest.mark.online


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(sys.executable, "-m", "venv", folder)
    return folder / "bin/python"


def build_wheel(python, checkout):
    """By way of the source distribution, so that a file missing from either is missed here."""
    run(python, "-m", "pip", "install", "build")
    run(python, "-m", "build", cwd=checkout)
    return next(checkout.glob("dist/cellcache-*.whl"))


def git_url(python, checkout):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
        run("git", *words, cwd=checkout)
    return f"git+{checkout.as_uri()}"


def test_the_wheel_holds_every_file_of_the_packages_and_nothing_else(python, tmp_path):
    checkout = copy_checkout(tmp_path / "checkout")
    files = (
        path
        for name in ("cellcache", "controller", "testbed", "topologies")
        for path in (checkout / name).rglob("*")
    )
    expected = {str(path.relative_to(checkout)) for path in files if path.is_file()}
    with zipfile.ZipFile(build_wheel(python, checkout)) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected


@pytest.mark.lab
@pytest.mark.parametrize(
    ("source", "schemes"), [(build_wheel, []), (git_url, ["--scheme=lru"])], ids=["wheel", "git"]
)
def test_the_installed_command_runs(python, tmp_path, source, schemes):
    checkout = copy_checkout(tmp_path / "checkout")
    run(python, "-m", "pip", "uninstall", "--yes", "cellcache")
    run(python, "-m", "pip", "install", source(python, checkout))
    checkout.rename(tmp_path / "gone")
    # Folders that a user may well have, named like the packages.
    for name in ("controller", "topologies"):
        (tmp_path / name).mkdir()
    run(python.with_name("cellcache"), "run", *SMALL, *schemes, "--out=out", cwd=tmp_path)
    assert len(valid_result(tmp_path / "out")["schemes"]) == (1 if schemes else 5)
    assert (tmp_path / "out/report.html").stat().st_size
