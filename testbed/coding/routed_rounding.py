"""Turns a placement's fractions and its routes into whole chunks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from testbed.coding.rounding import SOLVER_TOLERANCE, round_to_chunks
from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.model.settings import SolverSettings
from testbed.placement.routed.flows import cheapest_flows, rerouted
from testbed.placement.routed.model import RoutedModel, Solution
from testbed.placement.routed.placements import placement_of, solution_of
from testbed.placement.verify import priced


def round_with_routes(
    problem: Problem, placement: Placement, chunks: int, solved_for: SolverSettings
) -> Placement:
    """The placement with every part and every route a multiple of 1 / chunks, priced again.

    The parts are rounded at the costs that the solver saw, tolls included. Each route keeps its whole chunks,
    and takes the rest from the cheapest sources. Under the settings that the placement was `solved_for`,
    single chunks then move off any link that this has overloaded. That may not be enough: see the peak.
    """
    model = RoutedModel.of(problem, solved_for)
    tolls = np.zeros(len(model.arcs))
    if placement.link_prices is not None:
        tolls = placement.link_prices.ravel()[model.arcs] * model.bandwidths / model.limits
    tolled = problem
    if solved_for.link_keys:
        tolled = replace(
            problem, hops=model.tolled(tolls) + model.per_request / model.mean_size, rewards=None
        )
    plain = replace(priced(tolled, "", placement.stored), bound=0.0 if solved_for.link_keys else None)
    parts = np.ascontiguousarray(round_to_chunks(tolled, plain, chunks).stored.T)

    wanted = solution_of(problem, placement).flows
    wanted.data = np.floor((wanted.data + SOLVER_TOLERANCE) * chunks) / chunks
    flows = cheapest_flows(model, parts, tolls, wanted=wanted)
    if solved_for.link_keys:
        flows = _chunk_by_chunk(flows, chunks)
        rerouted(model, parts, flows, tolls)
        flows.sum_duplicates()
    flows.data = np.rint(flows.data * chunks) / chunks
    new = placement_of(problem, placement.scheme, Solution(parts, flows), solved_for)
    figures = ("stored", "routes", "byte_hops", "reward", "delay", "peak_utilisation")
    return replace(placement, **{name: getattr(new, name) for name in figures})


def _chunk_by_chunk(flows: sparse.csr_matrix, chunks: int) -> sparse.csr_matrix:
    """`flows` with an entry for each chunk of a share, so that they can move singly. Whole items stay."""
    counts = np.rint(flows.data * chunks).astype(np.int64)
    entries = np.where(counts == chunks, 1, counts)
    parts = np.repeat(np.where(counts == chunks, 1, 1 / chunks), entries)
    starts = np.concatenate([[0], np.cumsum(entries)])[flows.indptr]
    return sparse.csr_matrix((parts, np.repeat(flows.indices, entries), starts), shape=flows.shape)
