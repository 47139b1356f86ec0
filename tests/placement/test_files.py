import json

import numpy as np
import pulp
import pytest

from testbed.api import InputError, evaluate, make_problem, solve
from testbed.inputs.placement_file import read_placement
from testbed.model.settings import EnergySettings
from testbed.placement.exact.export import export_model
from testbed.results.placement_file import placement_document
from tests.placement.reference import awkward_problem, textbook

PROBLEM = make_problem(
    [[4, 2, 1], [1, 2, 3]],
    [10, 20, 30],
    [30, 45],
    [[0, 2, 15], [2, 0, 15]],
    stations=["north", "süd"],
    items="xyz",
)
GOOD = """{
  "format": 1,
  "stored": {
    "north": {"x": 1, "y": 1},
    "süd": {
      "z": 1,
      "y": 0.5
    }
  }
}"""


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "mine.json").write_bytes(text.encode(encoding))
    return read_placement(tmp_path / "mine.json", PROBLEM)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_placement_is_read_and_priced_anew(tmp_path, encoding):
    text = GOOD.replace('"format": 1,', '"format": 1, "byte_hops": 1, "bound": 1, "status": "optimal",')
    placement = read(tmp_path, text.replace("\n", "\r\n"), encoding)
    assert placement.stored.tolist() == [[1, 1, 0], [0, 0.5, 1]]
    assert placement.byte_hops == (30 + 10 + 20) * 2
    assert (placement.scheme, placement.bound, placement.status) == ("custom", None, "feasible")


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ('"north"', '"nort"', 4, "unknown station 'nort' (did you mean 'north'?)"),
        ('"z"', '"w"', 6, "unknown item 'w'"),
        ("0.5", "-0.5", 7, "holds -0.5 of item 'y'"),
        ("0.5", "NaN", 7, "holds NaN"),
        ("0.5", "1.5", 7, "from 0 to 1"),
        ("0.5", "true", 7, "holds true"),
        ("0.5", '"0.5"', 7, 'holds "0.5"'),
        ("0.5", "9" * 5000, 7, "from 0 to 1"),
        ("0.5", "0.76", 5, "holds 46 bytes, over its capacity of 45"),
        ('"y": 0.5', '"z": 0.5', 7, "'z' is given twice"),
        ('"süd"', '"north"', 5, "'north' is given twice"),
        ('"format": 1', '"format": 2', 2, "format 2 is newer"),
        ('"format": 1', '"format": true', 2, "must be 1"),
        ('"format": 1,', "", 1, 'needs "format"'),
        ('"format": 1', '"format": 1, "colaborative": false', 2, "did you mean 'collaborative'"),
        ('"format": 1', '"format": 1, "collaborative": "no"', 2, "true or false"),
        ('"format": 1', '"format": 1, "scheme": "a\\u001b[0m"', 2, "printable"),
        ('{"x": 1, "y": 1}', '["x", "y"]', 4, "must hold an object"),
        ('"z": 1,', '"z": 1', 7, "not JSON"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, old, new, line, cause):
    with pytest.raises(InputError) as error:
        read(tmp_path, GOOD.replace(old, new))
    assert f"mine.json, line {line}: " in str(error.value)
    assert cause in str(error.value)


@pytest.mark.parametrize("text", ["", "[]", "7", "[" * 100_000, '{"a": {"b": 1, "b": 2}, }]]"'])
def test_what_is_no_placement_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"mine\.json"):
        read(tmp_path, text)


@pytest.mark.parametrize("scheme", ["none", "local", "ip", "coded"])
def test_a_written_placement_reads_back_the_same(tmp_path, scheme):
    placement = solve(PROBLEM, scheme)
    again = read(tmp_path, json.dumps(placement_document(placement, PROBLEM)))
    assert np.array_equal(again.stored, placement.stored)
    assert (again.scheme, again.byte_hops, again.collaborative) == (
        scheme,
        placement.byte_hops,
        scheme != "local",
    )


def test_prices_are_written_as_joules_for_a_gigabyte():
    problem = make_problem([[3, 2]], 10, 15, [[0, 4]])
    document = placement_document(solve(problem, "coded", gap=0), problem, EnergySettings(hop=0.25))
    assert document["shadow_prices"] == {"0": pytest.approx(2 * 4 * 1e9 * 8 * 0.25e-6)}


def test_capacity_is_checked_to_the_byte_beyond_the_precision_of_floats():
    problem = make_problem([[1, 1]], [2**60, 1], 2**60, [[0, 1]])
    assert evaluate(problem, [[1, 0]]).byte_hops == 1
    with pytest.raises(InputError, match="over its capacity"):
        evaluate(problem, [[1, 1]])


def test_parts_that_floats_cannot_spell_still_fit():
    assert evaluate(make_problem(np.ones((1, 10)), 70, 70, [[0, 1]]), np.full((1, 10), 0.1)).byte_hops == 630


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_an_exported_model_has_the_papers_optimum(tmp_path, suffix, seed):
    import highspy

    problem, whole, path = awkward_problem(seed, 3, 6, wild=False), seed % 2 == 0, tmp_path / f"model{suffix}"
    export_model(problem, path, whole)
    if suffix == ".mps":
        program = pulp.LpProblem.fromMPS(str(path))[1]
        program.solve(pulp.HiGHS(msg=False, gapRel=0))
        found = program.objective.value()
    else:
        model = highspy.Highs()
        model.setOptionValue("mip_rel_gap", 0)
        model.readModel(str(path))
        model.run()
        found = model.getObjectiveValue()
    full = 0 if problem.rewards is None else np.diagonal(problem.rewards) @ problem.rates.sum(axis=1)
    assert found + full == pytest.approx(textbook(problem, whole), abs=1e-5)
