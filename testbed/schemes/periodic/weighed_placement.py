"""One period's placement: a scheme's answer for the remembered demand, less the moves that do not pay."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from testbed.model.arrays import Floats, Ints
from testbed.model.instance import Instance
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.placement.restart import Restart
from testbed.placement.worthwhile_moves import worthwhile_part
from testbed.schemes.periodic.loop import PeriodLoop
from testbed.schemes.static import PlacementScheme, in_whole_chunks
from testbed.simulation.moves import chunks_to_fetch, first_holders


def weighed_placement(
    placer: PlacementScheme, instance: Instance, progress: Progress, loop: PeriodLoop
) -> tuple[Ints, bool]:
    """The chunks to hold in the coming period, and whether a miss may go to a peer."""
    scenario, seen, whole = instance.scenario, loop.memory.seen, loop.whole
    # Without the items that nobody has asked for yet, not even their sizes can sway a solver.
    items = np.flatnonzero(seen if placer.takes_any_items and seen.any() else loop.known)
    if not len(items):
        return np.zeros_like(loop.held), True
    problem = _forecast_problem(instance.problem, loop.memory.remembered()[0], items)
    held, weight = loop.held.take(items, axis=1), scenario.periodic.move_weight
    weighs = loop.period > 0 and weight > 0  # The first fill is free.
    fees = weight * _copy_fees(problem, held == whole, loop.move_order)
    # A fee is linear in the part stored, so it can only approximate the cost of growing a share.
    restart = Restart(held / whole, fees * (1 - held / whole)) if weighs else None
    answer = placer.solve(problem, scenario.solver.without_link_keys(), progress, restart)
    # Without a bound to defend, rounding does not rearrange items, which would be slow and blind to fees.
    placement = in_whole_chunks(problem, replace(answer, bound=None, reward_bound=None), whole)
    chosen = np.rint(placement.stored * whole).astype(np.int64)
    if weighs:
        fees = fees * chunks_to_fetch(held, chosen, whole) / whole
        chosen = worthwhile_part(problem, held, chosen, fees, whole, placement.collaborative)
    counts = np.zeros_like(loop.held)
    counts[:, items] = chosen
    return counts, placement.collaborative


def _forecast_problem(problem: Problem, rates: Floats, items: Ints) -> Problem:
    labels = tuple(problem.items[item] for item in items.tolist())
    return replace(problem, rates=rates.take(items, axis=1), sizes=problem.sizes[items], items=labels)


def _copy_fees(problem: Problem, holds: np.ndarray, order: Ints) -> Floats:
    """K x N: fetching a copy costs what one request of its cache's station would at the same source."""
    costs = np.take_along_axis(problem.costs, first_holders(order, holds), axis=1)
    return costs * problem.sizes if problem.rewards is None else costs
