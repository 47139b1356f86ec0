import numpy as np
import pytest

from testbed import api
from tests.placement.reference import awkward_problem, brute_force, cost_and_bound, plain_cost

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


def test_hops_edited_in_place_change_who_serves():
    problem, stored = api.make_problem(**GOOD), [[1, 0], [0, 1]]
    assert api.evaluate(problem, stored).byte_hops == (2 * 6 + 3 * 5) * 2
    problem.hops[0, 1] = 50  # now further than the origin
    assert api.evaluate(problem, stored).byte_hops == 2 * 6 * 9 + 3 * 5 * 2


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", ["rates", "sizes", "capacities", "hops", "rewards"])
def test_any_array_may_be_edited_between_solves(name, seed):
    def draw(seed):
        base = awkward_problem(seed, 3, 3, wild=False)
        rewards = 20 - base.hops if name == "rewards" else None
        return api.make_problem(base.rates, base.sizes, base.capacities, base.hops, rewards=rewards)

    problem = draw(seed)
    api.solve(problem, gap=0)
    getattr(problem, name)[:] = getattr(draw(seed + 100), name)
    placement = api.solve(problem, gap=0)
    assert cost_and_bound(problem, placement)[0] == pytest.approx(brute_force(problem), abs=1e-9)
    assert plain_cost(problem, placement.stored) == pytest.approx(brute_force(problem), abs=1e-9)


def test_an_edit_that_spoils_a_problem_is_refused():
    problem = api.make_problem(**GOOD, rewards=[[5, 3, 1], [3, 5, 1]])
    problem.rewards[0, 1] = 9
    with pytest.raises(api.InputError, match="earns more from a peer"):
        api.evaluate(problem, np.eye(2))


def test_a_placement_keeps_the_array_that_it_was_priced_for():
    stored = np.eye(2)
    placement = api.evaluate(api.make_problem(**GOOD), stored)
    stored[:] = 0
    assert (placement.stored.tolist(), placement.byte_hops) == ([[1, 0], [0, 1]], 54)


def test_loaded_problems_share_no_arrays():
    first, second = (api.load_problem(overrides=["workload.items=10"]) for _ in range(2))
    for name in ("rates", "sizes", "capacities", "hops"):
        getattr(first, name)[:] *= 2
        assert np.array_equal(getattr(first, name), 2 * getattr(second, name))
