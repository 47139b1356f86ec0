"""`fptas-paper`: Algorithm 1 of Khreishah and Chakareski, as published. Its guarantee fails for K >= 2."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from testbed.errors import InputError
from testbed.model.arrays import Floats, Ints
from testbed.placement.search import OutOfTime, Search
from testbed.placement.solvers.ip import solve_integer_program

MOST_CELLS = 200_000_000  # stages x profits


def solve_fptas_paper(search: Search) -> None:
    search.promises_gap = False
    _algorithm_1(search, *_scaled_profits(search))
    if search.restart:
        return  # Nobody reads a single period's ratio.
    # The ratio that it reached needs the optimum, or a close bound on it.
    optimum = Search(search.problem, search.scheme, replace(search.settings, gap=0.0), search.progress)
    optimum.best, optimum.deadline = search.best, search.deadline
    try:
        solve_integer_program(optimum, bounded=True)
    except OutOfTime:
        pass  # the placement is complete, and its ratio is then a lower estimate
    finally:
        search.raise_bound(optimum.bound, optimum.prices)


def _scaled_profits(search: Search) -> tuple[Ints, Ints]:
    """The paper's scaled profits w', as two N x K arrays: for an item's first copy, and for a further one.

    The origin's reward is subtracted first, so empty caches earn 0.
    """
    objective = search.objective
    items, stations = objective.demand.shape
    peers = objective.costs[~np.eye(stations, dtype=bool)].reshape(stations, stations - 1)
    local: Floats = objective.demand * objective.origin
    peer = objective.demand * (objective.origin - peers.mean(axis=1) if stations > 1 else 0)
    most = float((local + peer.sum(axis=1, keepdims=True) - peer).max())
    unit = 10.0 ** math.floor(math.log10(most) + math.log10(search.settings.epsilon / (items * stations)))
    profits = min(float(local.sum()) / unit + 1, 2.0 ** min(items * stations, 100))
    if (cells := items * stations * profits) > MOST_CELLS or most / unit > 2**53:
        raise InputError(
            f"fptas-paper needs a table of {cells:.1e} cells here, and its limit is {MOST_CELLS:.0e}; "
            "use the scheme fptas, or fewer items, or a larger epsilon"
        )
    if stations > 1 and np.ptp(peers, axis=1).any():
        search.progress.warn(
            "fptas-paper assumes one peer reward, so each station's peers count at their mean"
        )
    local, peer = (np.floor(values / unit * (1 + 1e-14)) for values in (local, peer))
    return (local + peer.sum(axis=1, keepdims=True) - peer).astype(np.int64), (local - peer).astype(np.int64)


def _algorithm_1(search: Search, first: Ints, further: Ints) -> None:
    """The dynamic program: for each total profit, keep the set of copies with the least total size.

    There is a stage for each station and item, in order. Of two sets with equal profit and size, the older
    stays. `sets` holds one bit for each copy.
    """
    objective = search.objective
    items, stations = first.shape
    profit, volume = np.zeros(1, np.int64), np.zeros(1, np.int64)
    sets = np.zeros((1, stations, (items + 7) // 8), np.uint8)
    try:
        for station, capacity in enumerate(objective.capacities.tolist()):
            load = np.zeros(len(profit), np.int64)
            for item, size in enumerate(objective.sizes.tolist()):
                search.check_deadline()
                search.progress.update("fptas-paper", station * items + item, stations * items)
                byte, bit = item // 8, np.uint8(128 >> item % 8)
                fits = np.flatnonzero(load + size <= capacity)
                cached = (sets[fits, :, byte] & bit).any(axis=1)
                gained = np.where(cached, further[item, station], first[item, station])
                profits = np.concatenate([profit, profit[fits] + gained])
                volumes = np.concatenate([volume, volume[fits] + size])
                order = np.lexsort((volumes, profits))
                kept = order[np.diff(profits[order], prepend=-1) > 0]
                grown, parent = kept >= len(profit), np.concatenate([np.arange(len(profit)), fits])[kept]
                profit, volume, load, following = (
                    profits[kept],
                    volumes[kept],
                    load[parent] + grown * size,
                    sets[parent],
                )
                following[grown, station, byte] |= bit
                sets = following
    finally:
        search.offer(np.unpackbits(sets[-1], axis=1, count=items).T > 0)
