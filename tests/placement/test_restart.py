"""Solving again with a fee on each new copy, against brute force and a plain linear program."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

from testbed.model.settings import SolverSettings
from testbed.placement.restart import Restart
from testbed.placement.verify import verify
from testbed.placement.worthwhile_moves import worthwhile_part
from testbed.schemes.registry import find_placement_scheme
from tests.placement.reference import awkward_problem, plain_cost, unit_costs


def case(seed):
    """A problem, all its whole placements, one of them as the start, and fees for the other cells."""
    problem, random = awkward_problem(seed, 1 + seed % 3, 3, wild=False), np.random.default_rng(seed)
    rows = [np.array(row) for row in itertools.product((0, 1), repeat=3)]
    fitting = [[row for row in rows if row @ problem.sizes <= room] for room in problem.capacities]
    placements = [np.array(choice) for choice in itertools.product(*fitting)]
    held = placements[random.integers(len(placements))]
    return (
        problem,
        placements,
        held,
        random.random(held.shape) * unit_costs(problem)[:, :, -1].mean() * (1 - held),
    )


def solved(name, problem, held, fees):
    settings = SolverSettings(gap=0, epsilon=1e-9)
    return (
        find_placement_scheme(name).solve(problem, settings, None, Restart(held.astype(float), fees)).stored
    )


@pytest.mark.parametrize("name", ["ip", "fptas", "local"])
def test_whole_items_with_fees_reach_the_optimum(name):
    for seed in range(25):
        problem, placements, held, fees = case(seed)
        answer = solved(name, problem, held, fees)
        found, *others = (
            plain_cost(problem, w, name != "local") + (fees * w).sum() for w in [answer, *placements]
        )
        assert found == pytest.approx(min(others), rel=1e-6, abs=1e-6), seed


def test_coded_with_fees_matches_the_plain_linear_program():
    for seed in range(25):
        problem, _, held, fees = case(seed)
        (stations, items), costs = held.shape, unit_costs(problem)
        routes = np.eye(costs.size).reshape(*costs.shape, -1)
        stored = np.eye(held.size).reshape(stations, items, -1)
        cells = itertools.product(range(stations), range(items), range(stations))
        rows = [np.r_[routes[i, j, k], -stored[k, j]] for i, j, k in cells]
        rows += [np.r_[np.zeros(costs.size), problem.sizes @ cache] for cache in stored]
        served = np.c_[routes.sum(axis=2).reshape(held.size, -1), np.zeros((held.size, held.size))]
        limits = np.r_[np.zeros(len(rows) - stations), problem.capacities]
        best = linprog(np.r_[costs.ravel(), fees.ravel()], rows, limits, served, np.ones(held.size), (0, 1))
        answer = solved("coded", problem, held, fees)
        assert plain_cost(problem, answer) + (fees * answer).sum() == pytest.approx(best.fun, 1e-5, 1e-6), (
            seed
        )


def test_greedy_takes_no_copy_whose_fee_it_cannot_repay():
    problem = awkward_problem(3, 2, 3, wild=False)
    problem.capacities[:], problem.rates[:], problem.hops[:, -1] = problem.sizes.sum(), 1, 20
    fees = np.full((2, 3), 1e9)
    fees[1, 2] = 0
    assert np.argwhere(solved("greedy", problem, np.zeros((2, 3)), fees)).tolist() == [[1, 2]]


@pytest.mark.parametrize("collaborative", [True, False])
def test_the_worthwhile_part_fits_and_costs_no_more_than_staying_or_moving(collaborative):
    between = 0
    for seed in range(150):
        problem, placements, held, fees = case(seed)
        proposed = placements[seed * 7 % len(placements)]
        chosen = worthwhile_part(problem, 4 * held, 4 * proposed, fees, 4, collaborative) / 4
        verify(problem, chosen)
        assert ((chosen == held) | (chosen == proposed)).all()
        cost, *ends = (
            plain_cost(problem, w, collaborative) + (fees * w).sum() for w in (chosen, held, proposed)
        )
        assert cost <= min(ends) + 1e-6, seed
        between += cost < min(ends) - 1e-6
    assert between > 10
