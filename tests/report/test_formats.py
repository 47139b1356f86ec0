"""Release 0.1.0 wrote the files in format1/. Never regenerate them: every release must open them."""

import json
import shutil
from pathlib import Path

import pytest

STORED = Path(__file__).with_name("format1")
RESULT = json.loads((STORED / "result.json").read_text())


def keys(value, above=()):
    """Every path of keys, with each list's first entry standing for all."""
    if isinstance(value, dict):
        return {
            path for key, entry in value.items() for path in ({(*above, key)} | keys(entry, (*above, key)))
        }
    return keys(value[0], above) if isinstance(value, list) and value else set()


def test_a_stored_result_still_gives_its_report(cellcache, tmp_path):
    shutil.copy(STORED / "result.json", tmp_path)
    done = cellcache("report", ".", "--json")
    assert done.returncode == 0, done.stderr
    page = (tmp_path / json.loads(done.stdout)["report"]).read_text()
    assert all(
        text in page for text in ("Valid", "105 J", "28.8%", "cache-down", "Who serves whom", "Latency")
    )


def test_a_stored_scenario_and_placement_still_give_the_stored_prediction(cellcache):
    words = [STORED / "scenario.toml", "--placement", STORED / "placement.json", "--scheme=lru", "--json"]
    done = cellcache("simulate", *words)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    for name, scheme in RESULT["schemes"].items():
        assert result["schemes"][name]["byte_hops"]["predicted"] == scheme["byte_hops"]["predicted"]


@pytest.mark.lab
def test_no_key_of_format_1_has_gone(cellcache):
    done = cellcache("run", STORED / "scenario.toml", "--scheme=lru", "--scheme=coded", "--json")
    assert done.returncode == 0, done.stderr
    lost = keys(RESULT) - keys(json.loads(done.stdout))
    assert not [
        path for path in lost if path[0] != "versions" and ("details" not in path or "events" in path)
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "not a results folder"),
        ('{"format": 1,\n"valid"', "line 2"),
        ("[]", 'no "format"'),
        ('{"format": 2}', "upgrade"),
        ('{"format": 1}', "damaged"),
        (json.dumps({**RESULT, "schemes": {"lru": 5}}), "damaged"),
    ],
    ids=["absent", "cut", "list", "newer", "empty", "mangled"],
)
def test_what_is_not_a_result_is_refused(cellcache, tmp_path, text, cause):
    if text is not None:
        (tmp_path / "result.json").write_text(text)
    done = cellcache("report", ".")
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "report.html").exists()
