"""The exact search: a MIP over the pairs that the prices leave in doubt, with all others fixed."""

from __future__ import annotations

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.placement.decomposition.item_subproblems import Choices, Pricer
from testbed.placement.exact.backends import Limits, Mip, backend_name
from testbed.placement.exact.compact import Compact, compact_model
from testbed.placement.heuristics.refill import sweep
from testbed.placement.objective import Held
from testbed.placement.search import Search

FIRST_CORE, GROWTH = 150, 3  # pairs in the first MIP, and how each next one grows
CORE_NODES = 100  # for a core that can improve the placement but prove little
# Work is counted, not timed, so that a bounded search gives the same answer on every machine.
BOUNDED_CORE, BOUNDED_WORK = 1_350, 2_000_000  # pairs; pairs x nodes in a complete core


def finish(search: Search, pricer: Pricer, choices: Choices, bounded: bool) -> None:
    """Solve ever larger cores until the goal is met. If `bounded`, give up after a fixed amount of work."""
    regrets = pricer.regrets(choices, search.best.cost - choices.bound)
    chosen, core, stalled = choices.parts > 0, FIRST_CORE, False
    while not search.done and not (bounded and core > BOUNDED_CORE):
        held, gap = search.best.parts > 0, search.gap
        # A placement that is good enough to matter has no pair with a greater regret.
        doubtful = regrets <= search.best.cost - 0.9 * search.allowed - choices.bound
        differing = held != chosen
        # Where most doubtful pairs would be in the core anyway, the rest cost little and complete the proof.
        complete = int(np.count_nonzero(doubtful | differing)) <= 2 * core
        if complete:
            free = doubtful | differing
            nodes = BOUNDED_WORK // core if bounded else None
        elif bounded and stalled:
            return
        else:
            free = _least(doubtful, regrets / search.objective.sizes[:, None], core)
            free |= _least(differing, -regrets, core)
            nodes = CORE_NODES
        outside = choices.bound + float(np.where(differing, 0, regrets)[~free].min(initial=np.inf))
        _solve_core(search, free, held & ~free, outside, complete, nodes)
        if complete:
            return
        if not search.done:
            sweep(search, search.best.parts > 0, 2)
        stalled = core > FIRST_CORE and search.gap > 0.95 * gap
        core *= GROWTH


def _least(among: Held, scores: Floats, count: int) -> Held:
    items, caches = np.nonzero(among)
    first = np.argsort(scores[among], kind="stable")[:count]
    picked = np.zeros_like(among)
    picked[items[first], caches[first]] = True
    return picked


def _solve_core(
    search: Search, free: Held, fixed: Held, outside: float, complete: bool, nodes: int | None
) -> None:
    """`outside` is a lower bound on every placement that the core leaves out."""
    objective = search.objective
    if not free.any():
        search.prove(min(outside, search.best.cost))
        return
    model = compact_model(objective, free, fixed, dearest=2 * search.best.cost)
    mip = Mip(model, objective.sizes, search.best.cost)

    def report(copies: Held | None, bound: float) -> None:
        if copies is not None and not _overfull(model, objective.sizes, copies):
            held = fixed.copy()
            held[model.items, model.caches] = copies
            search.offer(held)
        search.prove(min(bound, outside, search.best.cost))

    while not search.done:
        search.check()
        gap = (0.9 if complete else 0.3) * search.allowed
        limits = Limits(gap, search.bound + 0.9 * search.allowed, max(search.seconds_left, 1e-3), nodes)
        start = search.best.parts[model.items, model.caches] > 0
        copies = mip.solve(backend_name(search.settings.backend), start, limits, report)
        covers = [] if copies is None else _overfull(model, objective.sizes, copies)
        if not covers:
            break
        for cover in covers:
            mip.forbid(cover)
    if not search.done:
        search.check()


def _overfull(model: Compact, sizes: Ints, copies: Held) -> list[Ints]:
    """For each cache that the solver's tolerance let overflow, a smallest set of copies that does so."""
    covers = []
    for cache, room in enumerate(model.room.tolist()):
        which = np.flatnonzero(copies & (model.caches == cache))
        which = which[np.argsort(-sizes[model.items[which]], kind="stable")]
        fitting = np.searchsorted(np.cumsum(sizes[model.items[which]]), room, side="right")
        if fitting < len(which):
            covers.append(which[: fitting + 1])
    return covers
