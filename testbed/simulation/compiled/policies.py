"""The twins of the policies. The classes in testbed/schemes/policies/ explain what each does."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

from testbed.model.policy import Policy
from testbed.simulation.compiled.state import (
    State,
    compiled,
    draw,
    forget,
    new_entry,
    pop_oldest,
    push,
    rank,
    unlink,
)


class Twin(IntEnum):
    FIFO = 0
    LRU = 1
    SIEVE = 2
    S3FIFO = 3
    ARC = 4
    RANDOM = 5
    # The rest keep a heap.
    LFU = 6
    GDSF = 7
    BELADY = 8


SMALL, MAIN, GHOSTS = range(3)  # the queues of S3-FIFO
ONCE, AGAIN, ONCE_GHOSTS, AGAIN_GHOSTS = range(4)  # and those of ARC


def take_parameters(state: State, policies: Sequence[Policy]) -> None:
    """From instances of the class, which has checked them."""
    for field, name in (("small_room",) * 2, ("ghost_room",) * 2, ("switch", "step_by_size")):
        state.caches[field] = [getattr(policy, name, 0) for policy in policies]


@compiled
def hit(twin: int, state: State, cache: int, number: int, moment: int, next_use: float) -> None:
    entry = state.entries[number]
    if twin == Twin.LRU or twin == Twin.ARC:
        unlink(state, cache, number)
        push(state, cache, AGAIN if twin == Twin.ARC else 0, number)
    elif twin == Twin.SIEVE or twin == Twin.S3FIFO:
        entry["hits"] = min(entry["hits"] + 1, 3)
    elif twin >= Twin.LFU:
        entry["hits"] += 1
        if twin == Twin.GDSF:
            priority = state.caches[cache]["level"] + entry["hits"] * 1e6 / entry["size"]
        else:
            priority = -next_use if twin == Twin.BELADY else float(entry["hits"])
        rank(state, cache, number, entry["place"], priority, moment)


@compiled
def offer(twin: int, state: State, cache: int, item: int, size: int, moment: int, next_use: float) -> None:
    """The cache lacks the item, and keeps it if its policy admits it."""
    own = state.caches[cache]
    if size > own["capacity"] or (twin == Twin.S3FIFO and size >= own["small_room"]):
        return
    own["returned_from"] = 0
    ghost = -state.slots[item, cache]
    if ghost:
        own["returned_from"] = state.entries[ghost]["queue"]
        if twin == Twin.ARC:
            _move_arc_target(state, cache, size)
        unlink(state, cache, ghost)
        forget(state, cache, ghost)
    priority = own["level"] + 1e6 / size if twin == Twin.GDSF else -next_use if twin == Twin.BELADY else 1.0
    while size > own["free"]:
        if twin == Twin.GDSF and state.ranks[own["first_rank"]]["priority"] > priority:
            own["level"] = priority
            return
        _evict(twin, state, cache, size)
    own["free"] -= size
    number = new_entry(state, cache, item, size)
    if twin >= Twin.RANDOM:
        own["ranks"] += 1
        if twin == Twin.RANDOM:
            state.ranks[own["first_rank"] + own["ranks"] - 1]["entry"] = number
        else:
            state.entries[number]["hits"] = 1
            rank(state, cache, number, own["ranks"] - 1, priority, moment)
    elif twin == Twin.S3FIFO:
        still_filling = not own["switch"] and own["bytes"][SMALL] >= own["small_room"]
        push(state, cache, MAIN if own["returned_from"] or still_filling else SMALL, number)
    elif twin == Twin.ARC:
        push(state, cache, AGAIN if own["returned_from"] else ONCE, number)
    else:
        push(state, cache, own["switch"], number)


@compiled
def _evict(twin: int, state: State, cache: int, incoming: int) -> None:
    own, ghosts = state.caches[cache], 0
    if twin <= Twin.LRU:
        victim = pop_oldest(state, cache, 0)
    elif twin == Twin.SIEVE:
        victim = _sieve_victim(state, cache)
    elif twin == Twin.S3FIFO:
        victim = _s3fifo_victim(state, cache)
        ghosts = GHOSTS if state.entries[victim]["queue"] == SMALL else 0
    elif twin == Twin.ARC:
        victim, ghosts = _arc_victim(state, cache, incoming)
    else:
        place = int(draw(state.generators[cache]) * own["ranks"]) if twin == Twin.RANDOM else 0
        own["ranks"] -= 1
        vacated, last = state.ranks[own["first_rank"] + place], state.ranks[own["first_rank"] + own["ranks"]]
        victim, own["level"] = vacated["entry"], vacated["priority"]
        if twin == Twin.RANDOM:
            vacated["entry"] = last["entry"]
        elif own["ranks"]:
            rank(state, cache, last["entry"], 0, last["priority"], last["moment"])
    own["free"] += state.entries[victim]["size"]
    if not ghosts:
        forget(state, cache, victim)
        return
    state.slots[state.entries[victim]["item"], cache] = -victim
    push(state, cache, ghosts, victim)
    while twin == Twin.S3FIFO and own["bytes"][GHOSTS] > own["ghost_room"]:
        forget(state, cache, pop_oldest(state, cache, GHOSTS))


@compiled
def _sieve_victim(state: State, cache: int) -> int:
    """`switch` says which of two queues lies ahead of the hand."""
    own = state.caches[cache]
    while True:
        number = pop_oldest(state, cache, own["switch"])
        visited = state.entries[number]["hits"]
        if visited:
            state.entries[number]["hits"] = 0
            push(state, cache, 1 - own["switch"], number)
        if not own["bytes"][own["switch"]]:
            own["switch"] = 1 - own["switch"]
        if not visited:
            return number


@compiled
def _s3fifo_victim(state: State, cache: int) -> int:
    """`switch` says whether the cache has ever evicted."""
    own = state.caches[cache]
    own["switch"] = 1
    from_small = own["bytes"][MAIN] <= own["capacity"] - own["small_room"]
    while True:
        from_small = from_small and own["bytes"][SMALL] > 0
        number = pop_oldest(state, cache, SMALL if from_small else MAIN)
        entry = state.entries[number]
        if entry["hits"] < (2 if from_small else 1):
            return number
        entry["hits"] = 0 if from_small else entry["hits"] - 1
        push(state, cache, MAIN, number)


@compiled
def _move_arc_target(state: State, cache: int, size: int) -> None:
    """`level` is the target, and `switch` says whether it moves by items."""
    own = state.caches[cache]
    once, again, step = own["bytes"][ONCE_GHOSTS], own["bytes"][AGAIN_GHOSTS], size if own["switch"] else 1
    if own["returned_from"] == ONCE_GHOSTS:
        own["level"] = min(own["level"] + step * max(again / once, 1.0), own["capacity"])
    else:
        own["level"] = max(own["level"] - step * max(once / again, 1.0), 0.0)


@compiled
def _arc_victim(state: State, cache: int, incoming: int) -> tuple[int, int]:
    """The victim, and the queue that remembers it, or 0 if none does."""
    own = state.caches[cache]
    held = own["bytes"]
    if not own["returned_from"]:
        seen_once = held[ONCE] + held[ONCE_GHOSTS]
        if seen_once + incoming <= own["capacity"]:
            if held[AGAIN_GHOSTS] and seen_once + held[AGAIN] + held[AGAIN_GHOSTS] >= 2 * own["capacity"]:
                forget(state, cache, pop_oldest(state, cache, AGAIN_GHOSTS))
        elif held[ONCE_GHOSTS]:
            forget(state, cache, pop_oldest(state, cache, ONCE_GHOSTS))
        else:
            return pop_oldest(state, cache, ONCE), 0
    at_target = held[ONCE] == own["level"] and own["returned_from"] == AGAIN_GHOSTS
    if not held[AGAIN] or (held[ONCE] > 0 and (held[ONCE] > own["level"] or at_target)):
        return pop_oldest(state, cache, ONCE), ONCE_GHOSTS
    return pop_oldest(state, cache, AGAIN), AGAIN_GHOSTS
