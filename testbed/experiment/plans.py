"""From scheme names to plans that the simulator and the lab can run."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from testbed.errors import InputError, suggestion
from testbed.inputs.placement_file import read_placement
from testbed.model.arrays import Indices
from testbed.model.instance import Instance
from testbed.model.placement import Placement
from testbed.model.plan import Plan
from testbed.model.problem import Problem
from testbed.model.progress import Progress
from testbed.schemes.placements import SCHEMES, check_scheme, solve
from testbed.schemes.plugins import installed_schemes

DEFAULT_SCHEMES = ("lru", "local", "ip", "fptas", "coded")
ONLINE_SCHEMES = ("lru", "lfu", "fifo", "hash")


def checked_schemes(schemes: Sequence[str], has_placement: bool = False) -> list[str]:
    """The schemes to run, each once; with neither a scheme nor a placement, the default ones."""
    for scheme in schemes:
        if scheme not in ONLINE_SCHEMES:
            _check_solver(scheme)
    return list(dict.fromkeys(schemes if schemes or has_placement else DEFAULT_SCHEMES))


def make_plans(
    instance: Instance, schemes: Sequence[str], placement_file: Path | None, progress: Progress
) -> Iterator[Plan]:
    """Checks every name and the file now, and solves each scheme only when its turn comes."""
    names = checked_schemes(schemes, placement_file is not None)
    own = None if placement_file is None else read_placement(placement_file, instance.problem)

    def plans() -> Iterator[Plan]:
        for name in names:
            yield make_plan(instance, name, progress)
        if own is not None:
            name = f"{own.scheme} (file)" if own.scheme in (*names, *ONLINE_SCHEMES) else own.scheme
            yield _placed(instance, name, own)

    return plans()


def make_plan(instance: Instance, scheme: str, progress: Progress) -> Plan:
    if scheme == "hash":
        return Plan(scheme, policy="lru", homes=hashed_homes(instance.problem))
    if scheme in ONLINE_SCHEMES:
        return Plan(scheme, policy=scheme)
    return _placed(instance, scheme, solve(instance.problem, scheme, instance.scenario.solver, progress))


def hashed_homes(problem: Problem) -> Indices:
    """A home for each item, from its name alone. Stations get items in proportion to their capacities."""
    digests = b"".join(
        hashlib.blake2b(item.encode(errors="backslashreplace"), digest_size=4).digest()
        for item in problem.items
    )
    weights = problem.capacities if problem.capacities.any() else np.ones(len(problem.stations))
    ends = np.cumsum(weights, dtype=np.float64)
    places = np.frombuffer(digests, "<u4") / 2**32 * ends[-1]
    return np.searchsorted(ends, places, side="right").astype(np.int32)


def _placed(instance: Instance, name: str, placement: Placement) -> Plan:
    if np.all((placement.stored == 0) | (placement.stored == 1)):
        return Plan(name, placement)
    from testbed.coding.rounding import round_to_chunks

    chunks = instance.scenario.coding.chunks
    rounded = round_to_chunks(instance.problem, placement, chunks)
    if placement.status != "stopped_early" and not np.allclose(rounded.stored, placement.stored):
        rounded = replace(rounded, status="feasible")  # the bound still holds, but the gap was the fractions'
    return Plan(name, rounded, chunks, placement.byte_hops)


def _check_solver(scheme: str) -> None:
    try:
        check_scheme(scheme)
    except InputError:
        known = [*ONLINE_SCHEMES, *SCHEMES, *installed_schemes()]
        if ":" in scheme or scheme in known:
            raise
        raise InputError(
            f"unknown scheme {scheme!r}{suggestion(scheme.lower(), known)}; "
            f"choose from {', '.join(known)}, or give module:function"
        ) from None
