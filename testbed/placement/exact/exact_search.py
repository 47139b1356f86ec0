"""The exact search: reduced-cost fixing, then branch and bound on a growing core.

Changing an (item, cache) pair from the Lagrangian solution adds its penalty to the bound. A pair whose
penalty exceeds the gap can therefore be fixed. The "core" is the set of pairs that a MIP solver is given,
with all others as in the incumbent. Small cores improve the incumbent, which fixes more pairs. A core is
"complete" when it holds every unfixed pair, and solving that one closes the gap.
"""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.item_subproblems import ItemSubproblems, LagrangianSolution
from testbed.placement.exact.backends import backend_name, solve_mip
from testbed.placement.exact.outside_solvers import can_prove
from testbed.placement.exact.pulp_model import Limits, PulpModel
from testbed.placement.exact.radius_model import RadiusModel, radius_model
from testbed.placement.heuristics.block_descent import block_descent
from testbed.placement.objective import Held
from testbed.placement.search import Search

FIRST_CORE, GROWTH = 150, 3  # pairs in the first MIP, and how each next one grows
CORE_NODES = 100  # the node limit for an incomplete core, which can prove little
# Work is counted, not timed, so that a bounded search gives the same answer on every machine.
BOUNDED_CORE = 1_350  # pairs in the largest core
BOUNDED_WORK = 2_000_000  # pairs x nodes, for a complete core


def exact_search(
    search: Search, subproblems: ItemSubproblems, relaxed: LagrangianSolution, bounded: bool
) -> None:
    """Solve ever larger cores until the goal is met. If `bounded`, give up after a fixed amount of work."""
    if (backend := backend_name(search.settings.backend)) != "HiGHS" and not can_prove(backend):
        search.backend_without_bound = backend
    penalties = subproblems.penalties(relaxed, search.best.cost - relaxed.bound)
    chosen, core, stalled = relaxed.parts > 0, FIRST_CORE, False
    while not search.done and not (bounded and core > BOUNDED_CORE):
        held, gap = search.best.parts > 0, search.gap
        # A placement that beats the incumbent by the allowed gap can change only these pairs.
        unfixed = penalties <= search.best.cost - 0.9 * search.allowed_gap - relaxed.bound
        differing = held != chosen
        # If the core would hold most of them anyway, the rest cost little and complete the proof.
        complete = int(np.count_nonzero(unfixed | differing)) <= 2 * core
        if complete:
            free = unfixed | differing
            nodes = BOUNDED_WORK // core if bounded else None
        elif bounded and stalled:
            return
        else:
            free = _lowest_scoring(unfixed, penalties / search.objective.sizes[:, None], core)
            free |= _lowest_scoring(differing, -penalties, core)
            nodes = CORE_NODES
        # A placement outside the core differs from the incumbent at some other pair, and pays its penalty.
        outside_bound = relaxed.bound + float(np.where(differing, 0, penalties)[~free].min(initial=np.inf))
        _solve_core(search, free, held & ~free, outside_bound, complete, nodes)
        if complete:
            return
        if not search.done:
            block_descent(search, search.best.parts > 0, 2)
        stalled = core > FIRST_CORE and search.gap > 0.95 * gap
        core *= GROWTH


def _lowest_scoring(among: Held, scores: Floats, count: int) -> Held:
    """The `count` pairs of `among` with the lowest scores."""
    items, caches = np.nonzero(among)
    first = np.argsort(scores[among], kind="stable")[:count]
    picked = np.zeros_like(among)
    picked[items[first], caches[first]] = True
    return picked


def _solve_core(
    search: Search, free: Held, fixed: Held, outside_bound: float, complete: bool, nodes: int | None
) -> None:
    """Solve one core, adding cover cuts until its answer fits the caches in exact bytes.

    `outside_bound` is a lower bound on every placement that the core leaves out.
    """
    objective = search.objective
    if not free.any():
        search.raise_bound(min(outside_bound, search.best.cost))
        return
    model = radius_model(objective, free, fixed, cost_cap=2 * search.best.cost)
    program = PulpModel(model, objective.sizes, search.best.cost)

    def report(copies: Held | None, bound: float) -> None:
        if copies is not None and not _violated_covers(model, objective.sizes, copies):
            held = fixed.copy()
            held[model.items, model.caches] = copies
            search.offer(held)
        search.raise_bound(min(bound, outside_bound, search.best.cost))

    while not search.done:
        search.check_deadline()
        gap = (0.9 if complete else 0.3) * search.allowed_gap
        limits = Limits(gap, search.bound + 0.9 * search.allowed_gap, max(search.seconds_left, 1e-3), nodes)
        start = search.best.parts[model.items, model.caches] > 0
        copies = solve_mip(program, backend_name(search.settings.backend), start, limits, report)
        covers = [] if copies is None else _violated_covers(model, objective.sizes, copies)
        if not covers:
            break
        for cover in covers:
            program.add_cover_cut(cover)
    if not search.done:
        search.check_deadline()


def _violated_covers(model: RadiusModel, sizes: Ints, copies: Held) -> list[Ints]:
    """For each cache that the solver's tolerance let overflow, a smallest set of copies that cannot fit."""
    covers = []
    for cache, room in enumerate(model.room.tolist()):
        which = np.flatnonzero(copies & (model.caches == cache))
        which = which[np.argsort(-sizes[model.items[which]], kind="stable")]
        fitting = np.searchsorted(np.cumsum(sizes[model.items[which]]), room, side="right")
        if fitting < len(which):
            covers.append(which[: fitting + 1])
    return covers
