"""Keeps the copies that save the most hops. Each cache has a heap of them, by their last known worth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from testbed.model.arrays import Floats, Indices, Ints
from testbed.simulation.compiled.demand_estimate import Estimate, inlined, weighted_rate

# A new copy must beat its victims by this part of one miss in all the time so far. A smaller lead is noise.
MARGIN = 1 / 3
# A new copy can make the server's needless. That room is of use only later, so it counts for this part.
FREED_ROOM = 1 / 3
# The room that a victim leaves over may be too small to use. Up to a mean item's size, this part is lost.
WASTED_ROOM = 1 / 3
# A full cache values one old copy afresh for each miss that passes, and for one in so many other requests.
REVALUING_PERIOD = 4
REVALUED_AFTER_KEEPING = 2
_GOLDEN_RATIO = (1 + 5**0.5) / 2  # Steps of this size visit a heap evenly, whatever its length.

wide: Any = np.int64  # With one type of integer, each function is compiled only once.

UNDECIDED, KEPT, PASSED = range(3)
COPY = np.dtype([("worth", "f8"), ("item", "i4"), ("valued", "i4")])
CACHE = np.dtype(
    [*((name, "i8") for name in ("capacity", "free", "copies", "verdict", "victims")), ("hand", "f8")]
)


class Copies(NamedTuple):
    caches: NDArray
    heaps: NDArray  # A cache's copies start at place 1. The victims of its newest one follow the last.
    places: NDArray[np.int32]  # item x cache: the place in the heap, or 0
    sizes: Ints
    hops: Floats  # source x station
    savings: Floats  # room for a number for each station


def no_copies(sizes: ArrayLike, capacities: Sequence[int], hops: ArrayLike) -> Copies:
    caches, sizes = np.zeros(len(capacities), CACHE), np.array(sizes, np.int64)
    caches["capacity"] = caches["free"] = capacities
    return Copies(
        caches,
        np.zeros((len(caches), 8), COPY),
        np.zeros((len(sizes), len(caches)), np.int32),
        sizes,
        np.array(np.transpose(hops), np.float64, order="C"),
        np.zeros(len(caches), np.float64),
    )


@inlined
def _worth(estimate: Estimate, copies: Copies, cache: int, item: int, further_source: int) -> float:
    """The hops that a copy in this cache saves in a unit of time, given all other sources."""
    hops, savings, origin = copies.hops, copies.savings, len(copies.caches)
    for station in range(origin):
        savings[station] = min(hops[origin, station], hops[further_source, station]) - hops[cache, station]
    for holder in range(origin):
        if copies.places[item, holder] and holder != cache:
            for station in range(origin):
                savings[station] = min(savings[station], hops[holder, station] - hops[cache, station])
    return weighted_rate(estimate, item, savings)


@inlined
def _settle(copies: Copies, cache: int, place: int, worth: float, item: int, valued: int) -> None:
    """Puts a copy into the hole at `place`, and restores the heap's order."""
    heap, count = copies.heaps[cache], copies.caches[cache].copies
    while True:
        other = place // 2
        if not (other and heap[other].worth > worth):
            other = 2 * place
            if other < count and heap[other + 1].worth < heap[other].worth:
                other += 1
            if other > count or heap[other].worth >= worth:
                break
        heap[place] = heap[other]
        copies.places[heap[place].item, cache] = place
        place = other
    copy = heap[place]
    copy.worth, copy.item, copy.valued = worth, item, valued
    copies.places[item, cache] = place


@inlined
def _insert(copies: Copies, cache: int, worth: float, item: int, valued: int) -> None:
    record = copies.caches[cache]
    record.copies += 1
    record.free -= copies.sizes[item]
    _settle(copies, cache, record.copies, worth, item, valued)


@inlined
def remove(copies: Copies, cache: int, item: int) -> None:
    """The copy is left just past the end of the heap, from where it can be put back."""
    record, place = copies.caches[cache], wide(copies.places[item, cache])
    last, worth = copies.heaps[cache, record.copies], copies.heaps[cache, place].worth
    record.copies -= 1
    record.free += copies.sizes[item]
    if place <= record.copies:
        _settle(copies, cache, place, last.worth, wide(last.item), wide(last.valued))
    last.worth, last.item = worth, item
    copies.places[item, cache] = 0


@inlined
def _revalue(estimate: Estimate, copies: Copies, cache: int, item: int) -> None:
    worth = _worth(estimate, copies, cache, item, len(copies.caches))
    _settle(copies, cache, wide(copies.places[item, cache]), worth, item, estimate.totals[0].now)


@inlined
def _revalue_next(estimate: Estimate, copies: Copies, cache: int) -> None:
    """This finds the copies whose worth has fallen. One that has risen is found before it is evicted."""
    record = copies.caches[cache]
    record.hand += _GOLDEN_RATIO
    record.hand -= int(record.hand)
    _revalue(estimate, copies, cache, wide(copies.heaps[cache, 1 + int(record.hand * record.copies)].item))


@inlined
def _make_room(estimate: Estimate, copies: Copies, cache: int, size: int, gain: float) -> bool:
    """Evicts the copies of least worth, unless they save as many byte-hops as the gain."""
    record, now = copies.caches[cache], estimate.totals[0].now
    before = record.copies
    while record.free < size:
        least, needed = copies.heaps[cache, 1], size - record.free
        victim = wide(least.item)
        if least.valued != now and least.worth * needed < gain:
            _revalue(estimate, copies, cache, victim)
            continue
        used = min(copies.sizes[victim], needed)
        wasted = WASTED_ROOM * min(copies.sizes[victim] - used, estimate.totals[0].bytes / now)
        gain -= least.worth * (used + wasted)
        if gain <= least.worth * (needed - used):
            for place in range(record.copies + 1, before + 1):
                spared = copies.heaps[cache, place]
                _insert(copies, cache, spared.worth, wide(spared.item), now)
            return False
        remove(copies, cache, victim)
    record.victims = before - record.copies
    copies.heaps[cache, before + 1] = copies.heaps[cache, record.copies + 1]  # The new copy takes this place.
    return True


@inlined
def offer(estimate: Estimate, copies: Copies, item: int, server: int, path: Indices) -> None:
    """Gives a verdict to each cache on the item's way. The one that gains the most chooses first."""
    caches, size, now = copies.caches, copies.sizes[item], estimate.totals[0].now
    origin = len(caches)
    revalues = server == origin or now % REVALUING_PERIOD == 0
    for step in range(len(path)):
        cache = wide(path[step])
        record = caches[cache]
        record.verdict = UNDECIDED if size <= record.capacity and not copies.places[item, cache] else PASSED
        if record.verdict == UNDECIDED and size > record.free and revalues:
            _revalue_next(estimate, copies, cache)
    while True:
        best, best_lead, best_gain, best_worth = origin, 0.0, 0.0, 0.0
        for step in range(len(path)):
            cache = wide(path[step])
            record = caches[cache]
            if record.verdict != UNDECIDED:
                continue
            gain = worth = _worth(estimate, copies, cache, item, origin)
            price = 0.0
            if size > record.free:
                price = copies.heaps[cache, 1].worth * (1 - record.free / size)
                gain -= MARGIN * copies.hops[origin, cache] / now
                if server != origin and gain + FREED_ROOM * copies.heaps[server, 1].worth > price:
                    left = _worth(estimate, copies, server, item, cache)
                    gain += FREED_ROOM * max(copies.heaps[server, 1].worth - left, 0)
            if gain <= price:
                record.verdict = PASSED
            elif gain - price > best_lead:
                best, best_lead, best_gain, best_worth = cache, gain - price, gain, worth
        if best == origin:
            return
        caches[best].verdict = PASSED
        if _make_room(estimate, copies, best, size, best_gain * size):
            caches[best].verdict = KEPT
            _insert(copies, best, best_worth, item, now)
            if server != origin:
                _revalue(estimate, copies, server, item)
            for _ in range(REVALUED_AFTER_KEEPING):
                _revalue_next(estimate, copies, best)
