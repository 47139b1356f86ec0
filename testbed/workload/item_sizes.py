"""Sizes for the items of a trace or a table of demand that gives none."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Sequence

import numpy as np

from testbed.inputs.units import format_size
from testbed.model.arrays import Ints
from testbed.model.settings import Scenario, WorkloadSettings
from testbed.workload.synthetic import SIZE_STEPS


def completed_sizes(
    sizes: Ints, labels: Callable[[], Sequence[str]], scenario: Scenario
) -> tuple[Ints, list[str]]:
    """The sizes, with each 0 replaced from workload.item_size, and a note that says so.

    A size follows from the seed and the item's label alone. So it stays when a trace is cut or sorted.
    """
    least, most = span = scenario.workload.item_size
    missing = np.flatnonzero(sizes == 0)
    if not len(missing):
        is_set = span != WorkloadSettings().item_size
        return sizes, ["it gives its own sizes, so workload.item_size is not used"] if is_set else []
    sizes, drawn = sizes.copy(), format_size(least)
    sizes[missing] = least
    if least < most:
        names = labels()
        steps = np.fromiter((_step(f"{scenario.seed} {names[item]}") for item in missing.data), np.int64)
        sizes[missing] += (most - least) * steps // SIZE_STEPS
        drawn += f" to {format_size(most)}, drawn with the seed"
    which = "no sizes" if len(missing) == len(sizes) else f"no size for {len(missing):,} of its items"
    return sizes, [f"it gives {which}, so they are made up from workload.item_size: {drawn}"]


def _step(text: str) -> int:
    digest = hashlib.blake2b(text.encode(errors="backslashreplace"), digest_size=8).digest()
    return int.from_bytes(digest, "big") % (SIZE_STEPS + 1)
