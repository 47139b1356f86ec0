import itertools

import numpy as np
import pytest

from testbed.api import InputError, load_problem, make_problem, solve
from testbed.model.progress import Progress
from testbed.model.settings import SolverSettings
from testbed.schemes.registry import find_scheme
from tests.placement.reference import (
    awkward_problem,
    brute_force,
    cost_and_bound,
    fits_exactly,
    plain_cost,
    textbook,
    unit_costs,
)


class Heard(Progress):
    def __init__(self):
        self.lines = []

    def say(self, line):
        self.lines.append(line)

    warn = say


def checked(problem, placement, optimum, tolerance=1e-11):
    """Asserts bound <= optimum <= answer, and that the answer is what it says. Returns its cost."""
    cost, bound, rounding = cost_and_bound(problem, placement)
    slack = tolerance * optimum + rounding
    assert fits_exactly(problem, placement.stored)
    assert cost == pytest.approx(
        plain_cost(problem, placement.stored, placement.collaborative), 1e-11, rounding
    )
    assert bound <= optimum + slack
    assert optimum <= cost + slack
    return cost - rounding


@pytest.mark.parametrize("seed", range(100, 250))
def test_every_scheme_against_brute_force(seed):
    problem = awkward_problem(seed)
    optimum, empty = brute_force(problem), plain_cost(problem, np.zeros(problem.rates.shape))
    found = {
        name: solve(problem, name, gap=0, epsilon=0.2) for name in ("ip", "fptas", "greedy", "local", "coded")
    }
    assert checked(problem, found["ip"], optimum) <= optimum * (1 + 2e-9)
    assert empty - checked(problem, found["fptas"], optimum) >= 0.8 * (empty - optimum) - 1e-9 * empty
    checked(problem, found["greedy"], optimum)
    alone = brute_force(problem, collaborative=False)
    assert checked(problem, found["local"], alone) <= alone * (1 + 2e-9)
    coded, _, rounding = cost_and_bound(problem, found["coded"])
    assert fits_exactly(problem, found["coded"].stored)
    assert coded <= optimum * (1 + 1e-6) + rounding
    assert {found[name].status for name in ("ip", "local", "coded")} == {"optimal"}
    for name in ("ip", "fptas", "greedy", "local"):
        assert np.isin(found[name].stored, (0, 1)).all()


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("scheme", ["ip", "coded"])
def test_against_the_papers_formulation(scheme, seed):
    problem = awkward_problem(seed, 2 + seed % (4 if scheme == "ip" else 9), 5 + seed % 7, wild=False)
    optimum = textbook(problem, whole=scheme == "ip")
    placement = solve(problem, scheme, gap=0)
    assert checked(problem, placement, optimum, 1e-7) <= optimum * (1 + 1e-6) + 1e-9
    assert placement.status == "optimal"


def test_coding_pays_when_an_items_own_relaxation_is_fractional():
    # Each station reaches two of three caches at no cost, so half the item in each serves everyone.
    hops = [[0, 0, 9, 9], [9, 0, 0, 9], [0, 9, 0, 9]]
    problem = make_problem(np.ones((3, 1)), 2, 1, hops)
    coded = solve(problem, "coded", gap=0)
    assert coded.stored.tolist() == [[0.5]] * 3
    assert (coded.byte_hops, solve(problem, "ip").byte_hops) == (0, 54)


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        ["workload.zipf=0"],
        ["workload.similarity=1"],
        ['topology.kind="ring"'],
        ['topology.kind="mesh"', "topology.size=12", 'cache.capacity="9GB"'],
    ],
)
def test_default_gaps_are_met_on_a_catalogue_that_is_sampled(overrides):
    problem = load_problem(
        overrides=["workload.items=2000", 'cache.capacity="3GB"', "workload.requests=1", *overrides]
    )
    whole, coded = solve(problem, "ip"), solve(problem, "coded")
    assert coded.bound <= coded.byte_hops <= coded.bound * (1 + 1e-4)
    assert coded.bound <= whole.byte_hops <= whole.bound * (1 + 1e-3)
    assert {whole.status, coded.status} <= {"optimal", "within_gap"}
    if not any("topology" in override for override in overrides):
        # In a star no item is fractional of itself, so a vertex splits at most one item a cache.
        assert ((coded.stored > 0) & (coded.stored < 1)).any(axis=0).sum() <= 15


def test_a_sampled_catalogue_against_the_papers_formulation():
    problem = load_problem(
        overrides=['topology.kind="line"', "topology.size=3", "workload.items=1200", 'cache.capacity="2GB"']
    )
    problem = make_problem(problem.rates, problem.sizes // 10**6, problem.capacities // 10**6, problem.hops)
    assert solve(problem, "coded", gap=0).byte_hops == pytest.approx(textbook(problem, whole=False), 1e-6)


def test_a_solve_is_repeatable():
    problem = load_problem(overrides=['topology.kind="ring"', "workload.items=3000"])
    assert np.array_equal(solve(problem).stored, solve(problem).stored)


@pytest.mark.parametrize("seed", range(10))
def test_greedy_takes_the_densest_copy_each_time(seed):
    random = np.random.default_rng(seed)
    hops = np.column_stack([random.uniform(1, 5, (3, 3)) * (1 - np.eye(3)), np.full(3, 9)])
    problem = make_problem(random.random((3, 8)), random.integers(1, 9, 8), 12, hops)
    stored = np.zeros((3, 8))
    while True:
        options = []
        for k, j in itertools.product(range(3), range(8)):
            more = stored.copy()
            more[k, j] = 1
            if not stored[k, j] and fits_exactly(problem, more):
                options.append(
                    ((plain_cost(problem, stored) - plain_cost(problem, more)) / problem.sizes[j], k, j)
                )
        if not options:
            break
        stored[max(options)[1:]] = 1
    assert np.array_equal(solve(problem, "greedy").stored, stored)


def test_local_never_asks_a_peer():
    problem = make_problem([[5, 1], [1, 5]], 1, 1, [[0, 2, 15], [2, 0, 15]])
    local, together = solve(problem, "local"), solve(problem, "ip")
    assert local.stored.tolist() == together.stored.tolist() == [[1, 0], [0, 1]]
    assert (local.byte_hops, local.collaborative, together.byte_hops) == (30, False, 4)


def test_none_costs_every_byte_from_the_origin():
    problem = make_problem([[5, 1]], [2, 3], 9, [[0, 15]])
    assert solve(problem, "none").byte_hops == solve(problem, "none").bound == 13 * 15


def test_rewards_count_requests_and_bound_only_the_reward():
    # By bytes the large item is worth more; by requests the two small ones are.
    arrays = ([[3, 2, 2]], [10, 1, 1], 10, [[0, 4]])
    assert solve(make_problem(*arrays), gap=0).stored.tolist() == [[1, 0, 0]]
    placement = solve(make_problem(*arrays, rewards=[[5, 1]]), gap=0)
    assert placement.stored.tolist() == [[0, 1, 1]]
    assert (placement.reward, placement.byte_hops, placement.bound) == (23, 120, None)
    assert placement.reward_bound == pytest.approx(23)


def test_shadow_prices_are_the_slope_of_the_optimum():
    random = np.random.default_rng(4)
    rates, hops = random.random((3, 30)), [[0, 1, 2, 9], [1, 0, 1, 8], [2, 1, 0, 9]]
    capacities = np.array([5500, 7300, 3100])
    problem = make_problem(rates, 1000, capacities, hops)
    slopes = [
        textbook(problem, False) - textbook(make_problem(rates, 1000, capacities + more, hops), False)
        for more in np.eye(3)
    ]
    assert solve(problem, "coded", gap=0).prices == pytest.approx(slopes, 1e-4)


@pytest.mark.parametrize("scheme", ["ip", "coded", "local"])
def test_an_empty_cache_is_priced_by_its_first_byte(scheme):
    assert solve(make_problem([[3, 2]], 10, 0, [[0, 4]]), scheme).prices == pytest.approx([12])


@pytest.mark.parametrize("scheme", ["ip", "coded", "fptas"])
def test_a_time_limit_leaves_a_useful_placement_and_a_true_bound(scheme):
    problem, heard = load_problem(overrides=["workload.items=3000"]), Heard()
    hurried, full = (
        find_scheme(scheme).solve(problem, SolverSettings(time_limit=1e-9), heard),
        solve(problem, scheme),
    )
    assert hurried.status == "stopped_early"
    assert hurried.bound <= full.byte_hops < hurried.byte_hops < 0.5 * solve(problem, "none").byte_hops
    assert "time limit" in heard.lines[-1]


def lumpy_problem():
    """Large items in small caches: the relaxation is far from any whole placement."""
    return load_problem(overrides=["topology.size=4", "workload.items=12", 'cache.capacity="35MB"'])


def test_fptas_says_when_it_needs_the_exact_search():
    problem, heard = lumpy_problem(), Heard()
    placement = find_scheme("fptas").solve(problem, SolverSettings(epsilon=1e-3), heard)
    assert "exact search" in heard.lines[0]
    assert placement.ratio >= 0.999
    assert placement.status != "stopped_early"


def test_a_larger_epsilon_does_less_work(monkeypatch):
    from testbed.placement.search import Search

    problem, work = load_problem(overrides=['topology.kind="ring"', "workload.items=2000"]), []
    solve(problem, "fptas", epsilon=0.5)
    monkeypatch.setattr(Search, "check_deadline", lambda search: work.append(search.settings.epsilon))
    for epsilon in (0.3, 0.01, 0.0001):
        assert solve(problem, "fptas", epsilon=epsilon).ratio >= 1 - epsilon
    assert work.count(0.3) < work.count(0.01) < work.count(0.0001)


def test_an_unasked_search_gives_up_honestly_and_an_asked_one_goes_on(monkeypatch):
    problem, heard = lumpy_problem(), Heard()
    monkeypatch.setattr("testbed.placement.exact.exact_search.BOUNDED_CORE", 0)
    unasked, asked = find_scheme("ip").solve(problem, SolverSettings(), heard), solve(problem, gap=0.001)
    assert unasked.status == "stopped_early"
    assert "solver.gap" in heard.lines[-1]
    assert unasked.bound < asked.bound <= asked.byte_hops <= asked.bound * 1.001


def test_another_pulp_solver_proves_the_same_optimum():
    pulp = pytest.importorskip("pulp")
    if not any("CBC" in name or "COIN" in name for name in pulp.listSolvers(True)):
        pytest.skip("CBC is not installed")
    problem = lumpy_problem()
    placement = solve(problem, gap=0, solver="cbc")
    assert placement.status == "optimal"
    assert placement.byte_hops == pytest.approx(solve(problem, gap=0).byte_hops, 1e-9)


def test_one_byte_over_is_not_lost_in_a_solvers_tolerance():
    sizes = [50_000_000_001, 49_999_999_999, 50_000_000_002, 30_000_000_007]
    problem = make_problem([[5, 3, 6, 1], [4, 1, 5, 2]], sizes, [100_000_000_000, 0], [[0, 2, 9], [2, 0, 9]])
    assert solve(problem, gap=0).byte_hops == pytest.approx(brute_force(problem), 1e-12)


@pytest.mark.parametrize("epsilon", [0.5, 0.1, 0.001])
def test_the_published_guarantee_fails_for_two_stations(epsilon):
    rewards = [[1, 1, 0], [1, 1, 0]]
    problem = make_problem([[1, 1], [0, 0]], [1, 2], [2, 1], [[0, 2, 15], [2, 0, 15]], rewards=rewards)
    published = solve(problem, "fptas-paper", epsilon=epsilon)
    assert (published.reward, published.ratio, published.status) == (1, pytest.approx(0.5), "feasible")
    assert solve(problem, "fptas", epsilon=0.1).reward == 2


@pytest.mark.parametrize("seed", range(15))
def test_fptas_paper_follows_algorithm_1(seed):
    random = np.random.default_rng(seed)
    stations, items = 1 + seed % 3, 4
    rewards = np.column_stack([3 + 2 * np.eye(stations), np.ones(stations)])
    rates, sizes = random.integers(0, 9, (stations, items)), random.integers(1, 9, items)
    problem = make_problem(rates, sizes, 9, 5 - rewards, rewards=rewards)
    # Profits are whole and the unit is below 1, so scaling changes nothing. The origin's 1 is subtracted.
    table = {0: ()}
    for i, j in itertools.product(range(stations), range(items)):
        for profit, cells in list(table.items()):
            if sum(sizes[item] for station, item in cells if station == i) + sizes[j] <= 9:
                again = any(item == j for _, item in cells)
                earned = profit + 2 * rates[i, j] + (0 if again else 2 * rates[:, j].sum())
                grown = (*cells, (i, j))
                if earned not in table or sum(sizes[n] for _, n in grown) < sum(
                    sizes[n] for _, n in table[earned]
                ):
                    table[earned] = grown
    placement = solve(problem, "fptas-paper", epsilon=0.01)
    assert placement.reward - rates.sum() == max(table)
    assert placement.ratio == pytest.approx(
        max(table) / (unit_costs(problem)[:, :, -1].sum() - brute_force(problem))
    )


def test_fptas_paper_refuses_a_large_table():
    with pytest.raises(InputError, match="use the scheme fptas"):
        solve(load_problem(), "fptas-paper")
