import json
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ([EXAMPLES / "town-links.csv"], {"nodes": 5, "links": 6, "diameter": 4, "skipped": {}}),
        ([EXAMPLES / "town-sites.csv", "--set", "topology.nearest=3"], {"nodes": 3, "links": 3}),
        ([EXAMPLES / "town-demand.csv"], {"kind": "demand", "items": 6, "bytes": 81_000_000}),
        ([EXAMPLES / "town-access.log"], {"requests": 108, "skipped": {"status not 200": 12}}),
        ([EXAMPLES / "town.toml"], {"stations": 4, "gateway": "Exchange", "requests": 1000}),
        (["topozoo/Abilene"], {"nodes": 11, "links": 14, "diameter": 5}),
    ],
)
def test_json(cellcache, words, expected):
    done = cellcache("inspect", *words, "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout).items() >= expected.items()


def test_an_unknown_table_says_how_to_map_it(cellcache, tmp_path):
    (tmp_path / "t.csv").write_text("who,what,n\nalice,a,5\nbob,a,7\n")
    refused = cellcache("inspect", "t.csv")
    assert refused.returncode == 2 and "--set workload.columns.item" in refused.stderr
    mapped = cellcache("inspect", "t.csv", "--set", 'workload.columns={client="who", item="what", size="n"}')
    assert "7 bytes" in mapped.stdout and "alice" not in mapped.stdout


def test_a_scenarios_summary_has_the_notes_of_all_its_files(cellcache, tmp_path):
    (tmp_path / "t.csv").write_text("item,size,colour\na,5,red\n")
    (tmp_path / "s.toml").write_text('workload.trace = "t.csv"\ncache.capacity = 0')
    notes = json.loads(cellcache("inspect", "s.toml", "--json").stdout)["notes"]
    assert notes == ["t.csv: columns not used: 'colour'"]


def test_labels_stay_text_on_any_terminal(cellcache, tmp_path):
    (tmp_path / "l.csv").write_text("source,target\n[red]é,\x1b[2J\n", encoding="utf-8")
    done = cellcache("inspect", "l.csv", env={"PYTHONIOENCODING": "ascii"})
    assert "[red]\\xe9" in done.stdout and "\x1b" not in done.stdout


def test_client_names_never_reach_the_results(cellcache, tmp_path):
    log = (EXAMPLES / "town-access.log").read_text()
    keys = [
        "workload.trace=" + str(EXAMPLES / "town-access.log"),
        f"workload.clients={EXAMPLES}/town-clients.csv",
    ]
    words = [word for key in keys for word in ("--set", key)]
    done = cellcache("simulate", EXAMPLES / "town.toml", *words, "--scheme", "lru", "--out", "out")
    assert done.returncode == 0, done.stderr
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    written = done.stdout + done.stderr + "".join(path.read_text(errors="replace") for path in files)
    assert "/video/1.mp4" in written
    assert not [line for line in log.splitlines() if line.split()[0] in written]
