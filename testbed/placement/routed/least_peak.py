"""When no placement keeps the limit: the least peak that one can reach, and the links that set it."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from testbed.errors import InputError
from testbed.placement.routed.methods import last_resort, solve_fractions, solve_whole_items
from testbed.placement.routed.search import RoutedSearch
from testbed.placement.search import OutOfTime

FRACTIONAL_GAP, WHOLE_GAP = 1e-3, 1e-2  # to which the least peak is found
NAMED_ARCS = 6


def least_peak(failed: RoutedSearch, whole: bool) -> RoutedSearch:
    """A finished search whose cost is the peak, as a multiple of the limit."""
    settings = replace(failed.settings, gap=None)
    search = RoutedSearch(
        failed.model.for_least_peak(), failed.problem, failed.scheme, settings, failed.progress
    )
    search.deadline = failed.started + (settings.time_limit or math.inf)
    search.effort_is_capped = True
    search.set_gap_target(WHOLE_GAP if whole else FRACTIONAL_GAP)
    with suppress(OutOfTime):
        (solve_whole_items if whole else solve_fractions)(search)
    if not search.best.parts.any():
        search.tolls = search.tolls + 0.01 * search.model.typical_toll
        last_resort(search)
    return search


def none_fits(peak: RoutedSearch, is_proven: bool) -> InputError:
    """The error for a limit that the search `peak` could not keep either."""
    limit = peak.settings.max_utilisation
    assert limit is not None
    reached, bound = peak.best.cost * limit, max(peak.bound, float(is_proven)) * limit
    asked = f"keeps every link within solver.max_utilisation = {100 * limit:.6g}%"
    if is_proven or peak.bound > 1:
        verdict = f"{peak.scheme}: no placement {asked}"
    else:
        within = " within the time limit" if peak.settings.time_limit and peak.seconds_left <= 0 else ""
        verdict = f"{peak.scheme} found no placement{within} that {asked}, though one may exist"
    if peak.bound <= 0:
        return InputError(f"{verdict}. Raise solver.time_limit to learn the least peak that can be reached")
    least = f"The least peak that can be reached is {_percent(reached, up=True)}"
    if reached > bound * (1 + FRACTIONAL_GAP):
        least = f"The least peak that was reached is {_percent(reached, up=True)}"
        least += f", and none is below {_percent(bound, up=False)}"
    return InputError(
        f"{verdict}. {least}. At fault: {_arcs_at_fault(peak)}. "
        "Raise the limit, those links' bandwidth or the caches' capacity, or lower workload.rate"
    )


def _arcs_at_fault(peak: RoutedSearch) -> str:
    """The overloaded arcs whose tolls prove the bound or, failing those, the busiest ones."""
    model, network = peak.model, peak.problem.network
    assert network is not None and peak.settings.max_utilisation is not None
    shares, blame = model.loads(model.requests(peak.solution.flows)) / model.limits, peak.tolls * model.limits
    at_fault = (shares > 1) & ((blame > 0.01 * blame.max()) | (shares >= shares.max() * (1 - 1e-9)))
    if (proving := at_fault & (blame > 0.01 * blame.max()) & (shares > 0.98 * shares.max())).any():
        at_fault = proving
    names = []
    for arc in sorted(np.flatnonzero(at_fault).tolist(), key=lambda arc: -shares[arc]):
        link, backward = network.links[model.arcs[arc] // 2], model.arcs[arc] % 2
        start, end = (link.target, link.source) if backward else (link.source, link.target)
        names.append(f"{start} -> {end} ({100 * shares[arc] * peak.settings.max_utilisation:.4g}%)")
    more = f" and {len(names) - NAMED_ARCS} more" if len(names) > NAMED_ARCS else ""
    return ", ".join(names[:NAMED_ARCS]) + more


def _percent(share: float, up: bool) -> str:
    """Four digits, rounded so that the claim stays true: a peak that is shown will do as a limit."""
    if share <= 0:
        return "0%"
    unit = 10.0 ** (math.floor(math.log10(share)) - 3)
    steps = math.ceil(share / unit - 1e-6) if up else math.floor(share / unit + 1e-6)
    return f"{100 * steps * unit:,.10g}%"
