"""Small problems of every awkward kind, and their optima by methods that share nothing with the solvers."""

import itertools
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from testbed.api import make_problem


def awkward_problem(seed, stations=None, items=None, wild=True):
    """`wild` adds sizes from 1 B to 100 GB and rates over 12 orders of magnitude."""
    random = np.random.default_rng(seed)
    stations = stations or int(random.integers(1, 5))
    items = items or int(random.integers(1, 12 // stations + 1))
    shape = (stations, items)
    rates = [
        random.integers(0, 4, shape),
        random.random(shape),
        np.ones(shape),
        10 ** random.uniform(-6, 6, shape),
    ]
    rates = rates[random.integers(4 if wild else 3)] * (random.random(shape) < random.choice([0.5, 1, 1]))
    sizes = [
        random.integers(1, 6, items),
        random.integers(50, 200, items),
        10 ** random.uniform(0, 11, items),
    ]
    sizes = sizes[random.integers(3 if wild else 2)].astype(np.int64)
    capacities = []
    for _ in range(stations):
        exact = int(sizes[random.random(items) < 0.4].sum())
        share = int(random.random() * sizes.sum() / stations)
        capacities.append(random.choice([0, sizes.sum(), exact, max(exact - 1, 0), share, share, share]))
    hops = [
        random.integers(0, 9, (stations, stations + 1)),  # no symmetry, and peers beyond the origin
        np.column_stack([np.full((stations, stations), 2), np.full(stations, 15)]),
        np.column_stack([random.uniform(1, 3, (stations, stations)), random.uniform(2, 20, stations)]),
    ][random.integers(3)].astype(float)
    np.fill_diagonal(hops, 0)
    rewards = None
    if random.random() < 0.25:
        rewards = random.integers(-2, 6, hops.shape).astype(float)
        np.fill_diagonal(rewards, rewards.max(axis=1) + random.integers(0, 3, stations))
    return make_problem(rates, sizes, capacities, hops, rewards=rewards)


def unit_costs(problem):
    """K x N x (K + 1): byte_hops, or the reward lost, when a station takes all of an item from a source."""
    if problem.rewards is None:
        return (problem.rates * problem.sizes)[:, :, None] * problem.hops[:, None, :]
    lost = np.diagonal(problem.rewards)[:, None] - problem.rewards
    return problem.rates[:, :, None] * lost[:, None, :]


def plain_cost(problem, stored, collaborative=True):
    total = 0.0
    for i, of_station in enumerate(unit_costs(problem)):
        for j, costs in enumerate(of_station):
            missing, parts = 1.0, [*stored[:, j], 1.0]
            for source in np.argsort(costs) if collaborative else (i, -1):
                taken = min(missing, parts[source])
                total, missing = total + taken * costs[source], missing - taken
    return total


def cost_and_bound(problem, placement):
    """A placement's own claims, in the units of `unit_costs`, and the rounding that they may carry."""
    if problem.rewards is None:
        return placement.byte_hops, placement.bound, 0.0
    full = np.diagonal(problem.rewards) @ problem.rates.sum(axis=1)
    return full - placement.reward, full - placement.reward_bound, 1e-13 * problem.rates.sum()


def fits_exactly(problem, stored):
    return all(
        sum(Fraction(part) * size for part, size in zip(row, problem.sizes.tolist(), strict=True)) <= capacity
        for row, capacity in zip(stored.tolist(), problem.capacities.tolist(), strict=True)
    )


def brute_force(problem, collaborative=True):
    subsets = np.array(list(itertools.product([False, True], repeat=len(problem.sizes))))
    fitting = [subsets[subsets @ problem.sizes <= capacity] for capacity in problem.capacities]
    held = np.array(list(itertools.product(*fitting)))  # placements x K x N
    costs, total = unit_costs(problem), np.zeros(len(held))
    for i, of_station in enumerate(costs):
        usable = held & (collaborative | (np.arange(len(costs)) == i))[:, None]
        nearest = np.where(usable, of_station[:, :-1].T, np.inf).min(axis=1)
        total += np.minimum(nearest, of_station[:, -1]).sum(axis=1)
    return total.min()


def textbook(problem, whole):
    """The paper's formulation, constraint by constraint, with variables W[k, j] and then X[i, j, k]."""
    stations, items = problem.rates.shape
    w = np.arange(stations * items).reshape(stations, items)
    x = w.size + np.arange(w.size * (stations + 1)).reshape(stations, items, stations + 1)
    rows = [(w[k], problem.sizes, -np.inf, problem.capacities[k]) for k in range(stations)]
    for i, j in itertools.product(range(stations), range(items)):
        rows += [([x[i, j, k], w[k, j]], [1, -1], -np.inf, 0) for k in range(stations)]
        rows.append((x[i, j], np.ones(stations + 1), 1, 1))
    columns, values, least, most = zip(*rows, strict=True)
    starts = np.cumsum([0, *map(len, columns)])
    matrix = sparse.csr_matrix((np.concatenate(values), np.concatenate(columns), starts))
    result = milp(
        np.concatenate([np.zeros(w.size), unit_costs(problem).ravel()]),
        constraints=LinearConstraint(matrix, least, most),
        bounds=Bounds(0, 1),
        integrality=np.concatenate([np.full(w.size, int(whole)), np.zeros(x.size)]),
        options={"mip_rel_gap": 0},
    )
    assert result.success
    return result.fun
