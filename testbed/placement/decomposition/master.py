"""The restricted master problem: the mix of each item's known columns that best fills the caches.

    minimise   costs . x + sum(under + over)
    such that  each item's x adds up to 1,   usage' x + under - over = room,   x, under, over >= 0

The slacks `under` and `over` cost 1, which keeps the duals of the K capacity rows between -1 and 1. The
caller scales the rows so that this range is its box of prices.

An interior-point method solves it. Each item's convexity row is eliminated in closed form, so a Newton step
takes time linear in the columns, and solves one K x K system (the Schur complement).
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from testbed.model.arrays import Floats, Indices, Ints
from testbed.placement.decomposition.column_pool import group_starts
from testbed.placement.kernels import kernel

MOST_STEPS = 100
RELATIVE_TOLERANCE = 0.05  # the duality gap to stop at, as a share of the objective's lead over the bound


class Master(NamedTuple):
    items: Ints  # of each column, sorted
    usage: sparse.csr_matrix  # columns x K
    costs: Floats
    room: Floats


def solve_master(
    master: Master, lower_bound: float, tolerance: float, check_deadline: Callable[[], None]
) -> tuple[Floats, Floats]:
    """The columns' weights and the capacity rows' duals.

    Early masters need not be exact. So the method stops once its duality gap is small beside the distance to
    `lower_bound`, a known bound on the optimum, or is below the absolute `tolerance`.
    """
    if not len(master.items):
        return np.zeros(0), -np.sign(master.room)
    path = _InteriorPoint(*master)
    costs = np.concatenate([master.costs, np.ones(2 * len(master.room))])
    for _ in range(MOST_STEPS):
        check_deadline()
        if not path.step() or path.gap <= max(
            RELATIVE_TOLERANCE * (_dot(costs, path.primal) - lower_bound), tolerance
        ):
            break
    weights = path.primal[path.columns]
    return weights / path.by_item(weights)[path.group], path.duals


class _InteriorPoint:
    """Mehrotra's predictor-corrector method. `primal` and `slack` list x, then under, then over."""

    def __init__(self, items: Ints, usage: sparse.csr_matrix, costs: Floats, room: Floats) -> None:
        self.starts = group_starts(items)
        self.bounds = np.append(self.starts, len(items))
        counts = np.diff(self.bounds)
        self.group = np.repeat(np.arange(len(counts)), counts)
        self.usage, self.usage_by_cache, self.room = usage, usage.T, room
        self.columns, self.under, self.over = (
            slice(len(items)),
            slice(len(items), -len(room)),
            slice(-len(room), None),
        )
        # The path is weighted by each item's and each cache's own scale, so that none is solved too coarsely.
        magnitude, x = abs(usage), 1 / counts[self.group]
        excess_costs = costs - np.minimum.reduceat(costs, self.starts)[self.group]
        scales = np.maximum.reduceat(magnitude @ np.ones(len(room)) + excess_costs, self.starts)[self.group]
        cache_scales = magnitude.T @ x + abs(room) + scales.min()
        left = room - self.usage_by_cache @ x
        self.primal = np.concatenate([x, cache_scales + left / 2, cache_scales - left / 2])
        self.slack = np.concatenate([excess_costs + scales, np.ones(2 * len(room))])
        self.weights = np.concatenate([scales * x, cache_scales, cache_scales])
        self.weights /= self.weights.sum()
        self.duals = np.zeros(len(room))
        self.gap = _dot(self.primal, self.slack)

    def by_item(self, values: Floats) -> Floats:
        """Sum a value of each column over each item's columns."""
        return np.asarray(np.bincount(self.group, values), dtype=np.float64)

    def step(self) -> bool:
        """Take one step. False when rounding has ended progress."""
        primal, slack, usage = self.primal, self.slack, self.usage
        ratios = primal / slack
        schur = np.diag(ratios[self.under] + ratios[self.over])
        _add_covariances(self.bounds, usage.indptr, usage.indices, usage.data, ratios, schur)
        try:
            factors = linalg.cho_factor(schur + np.diag(1e-14 * np.diag(schur)))
        except (linalg.LinAlgError, ValueError):
            return False
        x, spread = primal[self.columns], ratios[self.columns]
        totals, unassigned = self.by_item(spread), 1 - self.by_item(x)
        unfilled = self.room - self.usage_by_cache @ x - primal[self.under] + primal[self.over]

        def newton(push: Floats) -> tuple[Floats, Floats, Floats]:
            """The primal, slack and dual steps. `push` is the complementarity residual over the slack."""
            shift = (unassigned - self.by_item(push[self.columns])) / totals
            load = self.usage_by_cache @ (push[self.columns] + spread * shift[self.group])
            right = load + push[self.under] - push[self.over] - unfilled
            duals = linalg.cho_solve(factors, right, check_finite=False)
            charged = usage @ duals
            charged -= (shift + self.by_item(spread * charged) / totals)[self.group]
            slack_step = np.concatenate([charged, duals, -duals])
            return push - ratios * slack_step, slack_step, duals

        # The predictor aims at a gap of 0. How far it gets sets the corrector's target.
        primal_step, slack_step, _ = newton(-primal)
        reached = _dot(
            primal + _longest_step(primal, primal_step) * primal_step,
            slack + _longest_step(slack, slack_step) * slack_step,
        )
        target = self.gap * min(1, max(reached / self.gap, 0.05)) ** 2
        correction = primal_step * slack_step * min(1, 1.3 - reached / self.gap)
        primal_step, slack_step, duals = newton((target * self.weights - correction) / slack - primal)
        if not np.isfinite(primal_step.sum()):
            return False
        dual_length = 0.99 * _longest_step(slack, slack_step)
        self.primal = primal + 0.99 * _longest_step(primal, primal_step) * primal_step
        self.slack, self.duals = slack + dual_length * slack_step, self.duals + dual_length * duals
        self.gap = _dot(self.primal, self.slack)
        return True


def _dot(left: Floats, right: Floats) -> float:
    return float(np.einsum("i,i", left, right))  # BLAS would start threads for this


def _longest_step(values: Floats, step: Floats) -> float:
    """The longest step, up to 1, that keeps `values` from going negative."""
    return 1 / max(1.0, -float((step / values).min()))


@kernel
def _add_covariances(
    bounds: Ints, pointers: Indices, caches: Indices, usage: Floats, weights: Floats, schur: Floats
) -> None:
    """Add each item's term to the Schur complement: the weighted covariance of its columns' usage.

    Usage is measured from the item's heaviest column, which avoids cancellation.
    """
    stations = len(schur)
    # Unsigned indices spare numba its check for negative ones.
    touched, differing = np.empty(stations, np.uint32), np.empty(stations, np.uint32)
    mean, offset, amounts, seen = (
        np.zeros(stations),
        np.zeros(stations),
        np.zeros(stations),
        np.zeros(stations),
    )
    for item in range(len(bounds) - 1):
        heaviest, total, count = bounds[item], 0.0, 0
        for column in range(bounds[item], bounds[item + 1]):
            total += weights[column]
            heaviest = column if weights[column] > weights[heaviest] else heaviest
            for entry in range(pointers[column], pointers[column + 1]):
                if seen[caches[entry]] <= item:
                    seen[caches[entry]], touched[count] = item + 1, caches[entry]
                    count += 1
        for column in range(bounds[item], bounds[item + 1]):
            if column == heaviest:
                continue
            for entry in range(pointers[column], pointers[column + 1]):
                offset[caches[entry]] += usage[entry]
            for entry in range(pointers[heaviest], pointers[heaviest + 1]):
                offset[caches[entry]] -= usage[entry]
            size = 0
            for source in (column, heaviest):
                for entry in range(pointers[source], pointers[source + 1]):
                    cache = caches[entry]
                    if offset[cache] != 0:
                        differing[size], amounts[size], offset[cache] = cache, offset[cache], 0.0
                        size += 1
            for a in range(size):
                scaled, row = weights[column] * amounts[a], differing[a]
                mean[row] += scaled
                for b in range(size):
                    schur[row, differing[b]] += scaled * amounts[b]
        for a in range(count):
            amounts[a], mean[touched[a]] = mean[touched[a]], 0.0
        for a in range(count):
            scaled, row = amounts[a] / total, touched[a]
            for b in range(count):
                schur[row, touched[b]] -= scaled * amounts[b]
