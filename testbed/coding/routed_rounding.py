"""Turns a placement's fractions and its routes into whole chunks."""

from __future__ import annotations

from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy import sparse

from testbed.coding.rounding import SOLVER_TOLERANCE, round_to_chunks
from testbed.model.arrays import Floats
from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.model.settings import SolverSettings
from testbed.placement.routed.flows import cheapest_flows, rerouted
from testbed.placement.routed.model import OVERLOAD, RoutedModel, Solution
from testbed.placement.routed.placements import placement_of, solution_of
from testbed.placement.verify import priced

TOLL_RISES = (2, 4, 16, 1)  # after each attempt that leaves a link overloaded


def round_with_routes(
    problem: Problem, placement: Placement, chunks: int, solved_for: SolverSettings
) -> Placement:
    """The placement with every part and every route a multiple of 1 / chunks, priced again.

    The parts are rounded at the costs that the solver saw, tolls included. Each route keeps its whole chunks,
    and takes the rest from the cheapest sources. Under the settings that the placement was `solved_for`,
    single chunks then move off any link that this has overloaded. If that is not enough, the link's toll
    rises for another attempt. The last may fail too, so the caller must look at the peak.
    """
    model = RoutedModel.of(problem, solved_for)
    tolls = np.zeros(len(model.arcs))
    if placement.link_prices is not None:
        tolls = placement.link_prices.ravel()[model.arcs] * model.bandwidths / model.limits
    wanted = solution_of(problem, placement).flows
    wanted.data = np.floor((wanted.data + SOLVER_TOLERANCE) * chunks) / chunks
    attempts = []
    for rise in TOLL_RISES:
        if solved_for.link_keys:
            costs = model.tolled(tolls) + model.per_request / model.mean_size
            parts = _rounded_parts(replace(problem, hops=costs, rewards=None), placement, chunks, bound=0.0)
            flows = _chunk_by_chunk(cheapest_flows(model, parts, tolls, wanted=wanted), chunks)
            rerouted(model, parts, flows, tolls)
            flows.sum_duplicates()
        else:
            parts = _rounded_parts(problem, placement, chunks, bound=None)
            flows = cheapest_flows(model, parts, tolls, wanted=wanted)
        flows.data = np.rint(flows.data * chunks) / chunks
        shares = model.loads(model.requests(flows)) / model.limits
        attempts.append((shares.max(initial=0), Solution(parts, flows)))
        if not (over := shares > 1 + OVERLOAD).any():
            break
        tolls = np.where(over, rise * np.maximum(tolls, model.typical_toll), tolls)
    new = placement_of(problem, placement.scheme, min(attempts, key=itemgetter(0))[1], solved_for)
    figures = ("stored", "routes", "byte_hops", "reward", "delay", "peak_utilisation")
    return replace(placement, **{name: getattr(new, name) for name in figures})


def _rounded_parts(problem: Problem, placement: Placement, chunks: int, bound: float | None) -> Floats:
    """N x K. Only a placement with a `bound` counts as a solver's, which rounding may rearrange."""
    plain = replace(priced(problem, placement.scheme, placement.stored), bound=bound)
    return np.ascontiguousarray(round_to_chunks(problem, plain, chunks).stored.T)


def _chunk_by_chunk(flows: sparse.csr_matrix, chunks: int) -> sparse.csr_matrix:
    """`flows` with an entry for each chunk of a share, so that they can move singly. Whole items stay."""
    counts = np.rint(flows.data * chunks).astype(np.int64)
    entries = np.where(counts == chunks, 1, counts)
    parts = np.repeat(np.where(counts == chunks, 1, 1 / chunks), entries)
    starts = np.concatenate([[0], np.cumsum(entries)])[flows.indptr]
    return sparse.csr_matrix((parts, np.repeat(flows.indices, entries), starts), shape=flows.shape)
