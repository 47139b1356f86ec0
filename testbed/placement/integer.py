"""`ip` and `fptas`: prices for the bound, knapsacks for the placement, and a MIP for what is left."""

from __future__ import annotations

import numpy as np

from testbed.placement.decomposition.column_generation import Round, first_prices, price_rounds
from testbed.placement.decomposition.item_subproblems import Choices, Pricer
from testbed.placement.decomposition.vertex import vertex_parts
from testbed.placement.heuristics.dive import dive_repeatedly
from testbed.placement.heuristics.knapsack import pack
from testbed.placement.heuristics.refill import savings, sweep
from testbed.placement.objective import Held
from testbed.placement.search import Incumbent, Search

DEFAULT_GAP = 1e-3
IP_SECONDS = 60.0  # of exact search, when neither a gap nor a time limit is asked for


def solve_ip(search: Search) -> None:
    search.effort_is_capped = search.settings.gap is None and search.settings.time_limit is None
    solve_whole(search, bounded=search.effort_is_capped)


def solve_whole(search: Search, bounded: bool) -> None:
    search.aim_at_gap(DEFAULT_GAP)
    _search_exactly(search, *_price_and_pack(search, epsilon=0.0), bounded)


def solve_fptas(search: Search) -> None:
    objective, epsilon = search.objective, search.settings.epsilon
    search.aim_at_saving(epsilon)
    if len(objective.origin) == 1:
        held = np.zeros(objective.demand.shape, bool)
        packing = pack(
            savings(objective, held, 0), objective.sizes, int(objective.capacities[0]), epsilon=epsilon
        )
        held[packing.chosen] = True
        search.best = Incumbent(held, objective.cost(held))
        search.prove(search.best.cost - packing.shortfall, np.array([packing.price]))
        if search.done:
            return
    pricer, choices = _price_and_pack(search, epsilon / 2)
    if not search.done:
        search.progress.say(
            f"fptas: the prices do not certify epsilon = {epsilon:g}; going on to the exact search"
        )
        _search_exactly(search, pricer, choices, bounded=False)


def _search_exactly(search: Search, pricer: Pricer, choices: Choices, bounded: bool) -> None:
    if search.done:
        return
    from testbed.placement.exact.exact_search import finish  # most solves never need PuLP

    if bounded:
        search.allow_only(IP_SECONDS)
    finish(search, pricer, choices, bounded)


def _price_and_pack(search: Search, epsilon: float) -> tuple[Pricer, Choices]:
    pricer = Pricer(search.objective, True, search.check)
    start = first_prices(search, pricer, epsilon)
    if epsilon:
        sweep(search, start.choices.parts > 0, 1, epsilon)
        if search.done:
            return pricer, start.choices
    for number, latest in enumerate(price_rounds(search, pricer, start)):
        if search.done:
            break
        if latest.doubt <= search.allowed or (number and latest.doubt <= 0.05 * search.gap):
            sweep(search, vertex_parts(search, latest) > 0.5, 6, epsilon)
        elif number % 3 == 0:
            sweep(search, _drawn(latest), 1, epsilon)
        if search.done or (number and latest.doubt <= max(0.02 * search.allowed, 0.002 * search.gap)):
            break
    if not search.done:
        dive_repeatedly(search, vertex_parts(search, latest) > 0.5, latest.best.prices)
    return pricer, latest.best


def _drawn(latest: Round) -> Held:
    """One column for each item, drawn by weight: the loads come out about right at almost no cost."""
    reached = np.cumsum(latest.weights)
    drawn = np.diff(np.floor(reached + np.pi % 1), prepend=0)
    return latest.columns.mixed(drawn) > 0.5
