import numpy as np
import pytest

from testbed import api

GOOD = {"rates": [[1, 2], [3, 4]], "sizes": [5, 6], "capacities": 6, "hops": [[0, 2, 9], [2, 0, 9]]}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rates": [1, 2]}, "stations x items"),
        ({"rates": [[1, -2], [3, 4]]}, r"rates\[0, 1\] is -2"),
        ({"rates": [[1, 2], [np.nan, 4]]}, r"rates\[1, 0\] is nan"),
        ({"rates": [["1", "2"], ["3", "4"]]}, "numbers"),
        ({"rates": [[1e300, 2], [3, 4]]}, "larger unit"),
        ({"sizes": [5, 0]}, "at least 1"),
        ({"sizes": [5, 1.5]}, "whole numbers"),
        ({"sizes": [5, 6, 7]}, "shape"),
        ({"sizes": [2**62, 2**62]}, "add up"),
        ({"capacities": np.inf}, "whole numbers"),
        ({"capacities": [-1, 5]}, "at least 0"),
        ({"hops": [[0, 2], [2, 0]]}, "shape"),
        ({"hops": [[1, 2, 9], [2, 0, 9]]}, "must be 0"),
        ({"rewards": [[1, 2, 0], [1, 1, 0]]}, "earns more from a peer"),
        ({"stations": ["a", "a"]}, "different labels"),
    ],
)
def test_bad_arrays_are_refused(change, cause):
    with pytest.raises(api.InputError, match=cause):
        api.make_problem(**GOOD | change)


@pytest.mark.parametrize(
    "options",
    [{"gap": -1}, {"gap": np.nan}, {"epsilon": 0}, {"epsilon": 1}, {"time_limit": 0}, {"solver": "nope"}],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(api.InputError):
        api.solve(api.make_problem(**GOOD), **options)


def test_a_function_is_a_scheme_and_cannot_change_its_own_check():
    def cheat(problem):
        problem.capacities[:] = 100
        return np.ones((2, 2))

    problem = api.make_problem(**GOOD)
    assert api.solve(problem, lambda problem: np.eye(2)).byte_hops == (2 * 6 + 3 * 5) * 2
    with pytest.raises(api.InputError, match=r"'cheat' returned no feasible placement: .* over its capacity"):
        api.solve(problem, cheat)


@pytest.mark.parametrize("answer", [None, {"a": 1}, [[1, 0]], [[2, 0], [0, 0]], [[np.nan, 0], [0, 0]]])
def test_a_wrong_answer_of_a_users_scheme_is_refused(answer):
    with pytest.raises(api.InputError, match="no feasible placement"):
        api.solve(api.make_problem(**GOOD), lambda problem: answer)


def test_an_entry_point_is_a_scheme(tmp_path, monkeypatch):
    (tmp_path / "diagonal_scheme.py").write_text("def place(problem):\n    return [[1, 0], [0, 1]]\n")
    info = tmp_path / "diagonal-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: diagonal\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[cellcache.schemes]\ndiagonal = diagonal_scheme:place\n")
    monkeypatch.syspath_prepend(tmp_path)
    placement = api.solve(api.make_problem(**GOOD), "diagonal")
    assert (placement.scheme, placement.byte_hops, placement.bound) == ("diagonal", 54, None)
