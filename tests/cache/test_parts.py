import random

import pytest

from testbed.cache.content import BLOCK, item_bytes, matches
from testbed.schemes.registry import find_scheme
from testbed.simulation.online_cache import OnlineCache


def test_content_is_the_same_however_it_is_cut_and_any_changed_byte_shows():
    draw, body = random.Random(1), item_bytes(7, 0, 3 * BLOCK)
    for _ in range(300):
        start = max(0, draw.randrange(3) * BLOCK + draw.randint(-12, 12))
        piece = body[start : start + draw.choice([1, 3, 9, 40, BLOCK + 5])]
        assert item_bytes(7, start, len(piece)) == piece and matches(7, start, piece)
        changed = bytearray(piece)
        changed[draw.randrange(len(piece))] ^= 1
        assert not matches(7, start, bytes(changed))


def test_items_and_blocks_differ():
    assert len({item_bytes(item, block * BLOCK, 8) for item in range(5000) for block in range(3)}) == 15_000


@pytest.mark.parametrize("name", ["fifo", "lru", "lfu"])
@pytest.mark.parametrize("seed", range(5))
def test_a_policy_holds_what_its_definition_says(name, seed):
    draw = random.Random(seed)
    sizes, capacity = [draw.randint(1, 24) for _ in range(20)], 20 + 9 * seed
    policy, held = OnlineCache(find_scheme(name).eviction, 0, capacity), {}
    for now in range(600):
        item = min(draw.randrange(20), draw.randrange(20))
        policy.request(item, sizes[item])
        if item in held:
            held[item] |= {"lru": now, "lfu": (held[item]["lfu"][0] + 1, now)}
        elif sizes[item] <= capacity:
            while sum(sizes[each] for each in held) + sizes[item] > capacity:
                del held[min(held, key=lambda each: held[each][name])]
            held[item] = {"fifo": now, "lru": now, "lfu": (1, now)}
        assert set(policy.sizes) == set(held)
