"""No bound is taken from a PuLP solver unless it proved it. Stand-ins play the ones that need a licence."""

from types import SimpleNamespace

import pulp
import pytest

from testbed.api import load_problem, make_problem, solve
from testbed.errors import CellcacheError
from testbed.model.progress import Progress
from testbed.model.settings import SolverSettings
from testbed.schemes.registry import find_scheme
from tests.placement.reference import textbook

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@pytest.fixture(scope="module")
def hard():
    """A problem, and its optimum, which the heuristics miss: only the MIP solver can find it."""
    overrides = ["topology.size=4", "workload.items=12", 'cache.capacity="35MB"']
    drawn = load_problem(overrides=[*overrides, "seed=7"])
    problem = make_problem(drawn.rates, drawn.sizes // 10**4, drawn.capacities // 10**4, drawn.hops)
    return problem, textbook(problem, whole=True)


@pytest.fixture
def solve_with(hard, monkeypatch):
    """Solves with `run(program, options)` in the place of PuLP's solver `name`. Returns the warnings too."""

    def solve_with(name, run):
        class StandIn(pulp.LpSolver):
            def available(self):
                return True

            def actualSolve(self, program):
                run(program, self.optionsDict)
                return program.status

        StandIn.name = name
        monkeypatch.setattr(pulp.apis, "_all_solvers", [StandIn])
        warnings, progress = [], Progress()
        progress.warn = warnings.append
        placement = find_scheme("ip").solve(hard[0], SolverSettings(gap=0, backend=name), progress)
        assert placement.bound <= hard[1] * (1 + 1e-9) <= placement.byte_hops * (1 + 2e-9)
        return placement, warnings

    return solve_with


def call_the_start_optimal(program, options):
    program.assignStatus(pulp.LpStatusOptimal)


def solve_in_highs(program, gap):
    pulp.HiGHS(msg=False, gapRel=gap).actualSolve(program)
    return program.solverModel.getInfo().mip_dual_bound


def model_with_bound(name, bound):
    return {
        "GUROBI": SimpleNamespace(ObjBound=bound),
        "COPT": SimpleNamespace(getAttr={"BestBnd": bound}.get),
        "CPLEX_PY": SimpleNamespace(
            solution=SimpleNamespace(MIP=SimpleNamespace(get_best_objective=lambda: bound))
        ),
        "SCIP_PY": SimpleNamespace(getDualbound=lambda: bound),
    }[name]


@pytest.mark.parametrize("name", ["GUROBI_CMD", "CPLEX_CMD", "GLPK_CMD", "MOSEK", "NEW_SOLVER", "GUROBI"])
def test_a_bare_status_of_optimal_proves_nothing(solve_with, hard, name):
    placement, (warning,) = solve_with(name, call_the_start_optimal)
    assert placement.byte_hops > hard[1] * (1 + 1e-6)
    assert placement.status == "stopped_early"
    assert name in warning and "HiGHS" in warning


def test_a_solver_that_proves_nothing_still_improves_the_placement(solve_with, hard):
    placement, _ = solve_with("GLPK_CMD", lambda program, options: solve_in_highs(program, 0))
    assert (placement.byte_hops, placement.status) == (pytest.approx(hard[1], 1e-9), "stopped_early")


@pytest.mark.parametrize("name", ["GUROBI", "COPT", "CPLEX_PY", "SCIP_PY"])
def test_a_solver_that_drops_a_gap_of_0_is_still_asked_for_the_optimum(solve_with, hard, name):
    def run(program, options):
        program.solverModel = model_with_bound(name, solve_in_highs(program, options.get("gapRel") or 0.5))

    placement, warnings = solve_with(name, run)
    assert (placement.byte_hops, placement.status, warnings) == (pytest.approx(hard[1], 1e-9), "optimal", [])


def test_a_solver_that_stops_short_gives_the_bound_that_it_reached(solve_with, hard):
    def run(program, options):
        program.solverModel = model_with_bound("GUROBI", solve_in_highs(program, 0) - 100)

    placement, _ = solve_with("GUROBI", run)
    assert placement.status == "stopped_early"
    assert hard[1] * (1 - 2e-4) < placement.bound < hard[1] * (1 - 5e-5)  # the incumbent is scaled to 1e6


@pytest.mark.parametrize("bound", [1e100, float("nan"), None])
def test_an_impossible_bound_is_ignored(solve_with, bound):
    def run(program, options):
        program.solverModel = model_with_bound("GUROBI", bound)

    assert solve_with("GUROBI", run)[0].status == "stopped_early"


def test_a_solvers_own_error_is_reported_plainly(solve_with):
    def run(program, options):
        raise LookupError("no licence")

    with pytest.raises(CellcacheError, match="the solver GUROBI failed: no licence"):
        solve_with("GUROBI", run)


def test_cbc_proves_the_optimum_unless_a_limit_stops_it(hard, monkeypatch):
    problem, optimum = hard
    placement = solve(problem, gap=0, solver="cbc")
    assert (placement.byte_hops, placement.status) == (pytest.approx(optimum, 1e-9), "optimal")

    options = pulp.COIN_CMD.getOptions
    limited = ["maxNodes 0", "cuts off", "preprocess off"]
    monkeypatch.setattr(pulp.COIN_CMD, "getOptions", lambda solver: options(solver) + limited)
    placement = solve(problem, gap=0, solver="cbc")
    assert placement.status == "stopped_early"
    assert placement.bound < optimum
