"""The solvers that can choose routes too, and so can keep a limit on the links or minimise the delay."""

from __future__ import annotations

import time
from dataclasses import dataclass, replace

from testbed.errors import InputError
from testbed.model.placement import Placement
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.model.settings import SolverSettings
from testbed.placement.restart import Restart
from testbed.placement.verify_links import keeps_limit
from testbed.schemes.static import SolverScheme

TIGHTENINGS = 3  # of the limit, to leave room for rounding into chunks


@dataclass(frozen=True, kw_only=True)
class RoutingScheme(SolverScheme):
    @property
    def honours_links(self) -> bool:
        return True

    def _place(
        self, problem: Problem, settings: SolverSettings, progress: Progress, restart: Restart | None
    ) -> Placement:
        if not settings.link_keys:
            return super()._place(problem, settings, progress, restart)
        from testbed.placement.routed.solve import solve_routed

        uplink = problem.network and problem.network.uplink
        if settings.objective == "delay" and uplink and not (uplink.delay or uplink.bandwidth):
            progress.warn(
                "the link to the origin takes no time, however many hops it has, so the delay objective sees "
                "the origin as a cache at the gateway; set topology.origin_delay"
            )
        return solve_routed(self.name, problem, settings, progress, whole=not self.fractional)

    def _in_chunks(
        self, problem: Problem, placement: Placement, settings: SolverSettings, chunks: int
    ) -> Placement:
        """Where rounding breaks the limit, solve again under a lower one. The first bound stays."""
        if not settings.link_keys or placement.is_whole:
            return super()._in_chunks(problem, placement, settings, chunks)
        from testbed.coding.routed_rounding import round_with_routes

        started, limit = time.monotonic() - placement.seconds, settings.max_utilisation or 0
        best = latest = round_with_routes(problem, placement, chunks, settings)
        margin = 0.0
        for _ in range(TIGHTENINGS):
            left = None if settings.time_limit is None else settings.time_limit - (time.monotonic() - started)
            if keeps_limit(best, settings) or (left is not None and left <= 0):
                break
            margin += 2 * ((latest.peak_utilisation or 0) - limit)
            try:
                tighter = self.solve(
                    problem, replace(settings, max_utilisation=limit - margin, time_limit=left)
                )
            except InputError:
                break
            proof = replace(placement, stored=tighter.stored, routes=tighter.routes)
            latest = round_with_routes(problem, proof, chunks, settings)
            best = min(best, latest, key=lambda each: each.peak_utilisation or 0)
        return replace(best, seconds=time.monotonic() - started)
