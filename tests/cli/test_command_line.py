import errno
import json
import os

import pytest

from testbed.cli.main import main
from testbed.schemes.registry import built_in
from tests.released.test_surface import SEEDED


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """The command in this process: its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as ended:
            status = ended.code
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("words", "hint"),
    [
        (["simulat"], "did you mean 'simulate'"),
        (["Sweep", "--seeds=1"], "did you mean 'sweep'"),
        (["animate-it"], "the verbs are run, simulate"),
        (["simulate", "--shceme", "lru"], "did you mean '--scheme'"),
        (["sweep", "--seed=3"], "did you mean '--seeds'"),
        (["--basline=ip"], "did you mean '--baseline'"),
    ],
)
def test_a_mistyped_verb_or_flag_gets_a_suggestion(command, words, hint):
    status, _, errors = command(*words)
    assert status == 2 and hint in errors


@pytest.mark.parametrize("verb", [[], ["run"], ["simulate"], ["sweep"], ["solve"], ["lab"]])
def test_help_lists_the_schemes(command, verb):
    _, output, _ = command(*verb, "--help")
    assert set(built_in()) <= {line.split()[0] for line in output.splitlines() if line.strip()}


def test_the_keys_can_be_listed(command):
    status, output, _ = command("simulate", "--help-keys")
    assert status == 0 and "capacity" in output


@pytest.mark.slow
def test_every_placement_file_runs_under_a_name_of_its_own(command, tmp_path):
    for name, item in (("a", "0"), ("b", "1"), ("c", "2")):
        (tmp_path / name).write_text(json.dumps({"format": 1, "stored": {"s1": {item: 1}}}))
    files = ["--placement=a", "--placement=b", "--placement=c", "--placement=a", "--json"]
    schemes = json.loads(command("simulate", SEEDED, *files)[1])["schemes"]
    assert {name: each["placement"]["stores"][0]["top_items"] for name, each in schemes.items()} == {
        "custom": ["0"],
        "custom (file)": ["1"],
        "custom (file 2)": ["2"],
    }
    (cell,) = json.loads(command("sweep", SEEDED, "--seeds=1", *files)[1])["cells"]
    assert {row["scheme"] for row in cell["rows"]} == set(schemes)


def test_a_flag_that_takes_one_value_says_which_it_dropped(command, tmp_path):
    status, _, errors = command("simulate", SEEDED, "--scheme=lru", "--out=first", "--out=second")
    assert status == 0 and "--out is given twice: second counts, and first does not" in errors
    assert [path.name for path in tmp_path.iterdir()] == ["second"]


@pytest.mark.parametrize(
    "words",
    [
        ["simulate", "--scheme=lru", "--scheme=coded", "--scheme=examples.own_scheme:most_popular"],
        [
            "simulate",
            "--scheme=greedy",
            "--baseline=hash+fifo",
            "--set=rewards.local=3",
            "--set=rewards.peer=2",
        ],
        [
            "sweep",
            "--scheme=lru",
            "--scheme=hash",
            "--vary=cache.capacity=40MB",
            "--vary=topology.size=2",
            "--seeds=2",
        ],
    ],
)
def test_tables_fit_80_columns(command, words):
    status, output, _ = command(words[0], SEEDED, *words[1:])
    assert status == 0 and "hit" in output and max(map(len, output.splitlines())) <= 80


def test_a_full_disk_names_the_path_and_keeps_what_finished(command, tmp_path, monkeypatch):
    from testbed.results import request_log

    once_a_block, calls = request_log.to_numbers, []

    def filling(*arguments):
        if calls.append(1) or len(calls) > 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return once_a_block(*arguments)

    monkeypatch.setattr(request_log, "to_numbers", filling)
    status, _, errors = command("simulate", SEEDED, "--scheme=lru", "--scheme=fifo", "--out=out")
    assert status == 2 and "out/requests/fifo.csv: no space left on device" in errors
    assert list(json.loads((tmp_path / "out/result.json").read_text())["schemes"]) == ["lru"]
