"""The plain alternatives. Each runs to the scheme's default gap, and returns its byte_hops."""

import itertools

import highspy
import numpy as np
import pulp

from testbed.model.settings import SolverSettings
from testbed.placement.exact.export import full_model
from testbed.placement.solvers.ip import DEFAULT_GAP


def compact(problem, scheme):
    """The exported model, with no X variables, straight into HiGHS."""
    model, _ = full_model(problem, whole=scheme != "coded")
    costs = np.array(model.getLp().col_cost_)
    empty = float((problem.rates * problem.sizes).sum(axis=1) @ problem.hops[:, -1])
    scale = len(problem.sizes) * 100 / empty  # costs near 1 suit HiGHS's tolerances
    model.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs * scale)
    model.setOptionValue("mip_rel_gap", DEFAULT_GAP)
    if scheme == "fptas":
        # A little more than fptas may miss, which favours the peer.
        model.setOptionValue("mip_abs_gap", SolverSettings.epsilon * empty * scale)
    model.run()
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue() / scale


def textbook(problem, scheme):
    """The paper's formulation in PuLP, with a variable for every station, item and source."""
    stations, items = map(range, problem.rates.shape)
    sources, megabytes = range(len(stations) + 1), problem.sizes / 1e6
    kind = pulp.LpContinuous if scheme == "coded" else pulp.LpInteger
    program = pulp.LpProblem("textbook", pulp.LpMinimize)
    w = {
        (k, j): program.add_variable(f"w_{k}_{j}", 0, 1, kind) for k, j in itertools.product(stations, items)
    }
    x = {
        (i, j, k): program.add_variable(f"x_{i}_{j}_{k}", 0, 1)
        for i, j, k in itertools.product(stations, items, sources)
    }
    program += pulp.lpSum(
        problem.rates[i, j] * megabytes[j] * problem.hops[i, k] * x[i, j, k] for i, j, k in x
    )
    for k in stations:
        program += pulp.lpSum(megabytes[j] * w[k, j] for j in items) <= problem.capacities[k] / 1e6
    for i, j in itertools.product(stations, items):
        program += pulp.lpSum(x[i, j, k] for k in sources) == 1
        for k in stations:
            program += x[i, j, k] <= w[k, j]
    program.solve(pulp.HiGHS(msg=False, gapRel=DEFAULT_GAP))
    assert program.sol_status == pulp.LpSolutionOptimal
    return program.objective.value() * 1e6
