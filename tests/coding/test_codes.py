import random
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.coding import raptor, striped
from testbed.coding.codes import CODES, decodable, make_code
from testbed.errors import InputError
from tests.coding import slow_codes

ROOT = Path(__file__).resolve().parents[2]
each_code = pytest.mark.parametrize("name", CODES)


def body_of(size):
    return random.Random(size).randbytes(size)


def coded(code, body, ids):
    return dict(zip(ids, code.encode(body, ids), strict=True))


def has_full_rank(name, chunks, ids):
    return slow_codes.rank(slow_codes.coefficients(name, chunks, number) for number in ids) == chunks


def run_python(script):
    return subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)


@each_code
@settings(max_examples=150, derandomize=True, deadline=None)
@given(chunks=st.integers(1, 12), body=st.binary(max_size=200), data=st.data())
def test_agrees_with_the_slow_reference(name, chunks, body, data):
    some_ids = st.integers(0, chunks + 3) | st.integers(0, 3999)
    ids = data.draw(st.lists(some_ids, unique=True, min_size=chunks - 1, max_size=chunks + 2))
    code = make_code(name, chunks, len(body))
    held = coded(code, body, ids)
    assert held == {number: slow_codes.encode(name, chunks, body, number) for number in ids}
    enough = has_full_rank(name, chunks, ids)
    assert decodable(name, chunks, ids) == enough
    assert code.decode(held) == (body if enough else None)


@each_code
@pytest.mark.parametrize(
    ("chunks", "size"),
    [
        (32, 1),
        (32, 31),
        (32, 33),
        (32, 15_000),
        (32, 3_000_001),
        (2, 4_500_003),
        (7, 700_001),
        (128, 1_100_000),
    ],
)
def test_any_mix_of_chunks_rebuilds_the_item(name, chunks, size):
    body, code = body_of(size), make_code(name, chunks, size)
    assert code.chunks * code.chunk_bytes - size < chunks
    for first in (0, chunks // 2, chunks, 100_000, striped.ID_LIMIT - chunks - 2):
        ids = list(range(first, first + chunks + 2))
        random.Random(first).shuffle(ids)
        held = coded(code, body, ids)
        assert {len(chunk) for chunk in held.values()} == {code.chunk_bytes}
        assert code.decode(held) == body


@each_code
def test_source_chunks_are_the_items_own_bytes(name):
    assert make_code(name, 4, 10).encode(b"0123456789", [3, 0, 1, 0]) == [b"9\0\0", b"012", b"345", b"012"]


@each_code
def test_a_chunk_is_the_same_whatever_is_asked_with_it(name):
    body, code = body_of(1_200_000), make_code(name, 32, 1_200_000)
    ids = [5, 32, 95, 96, 4000, 100_000]
    assert code.encode(body, ids) == [code.encode(body, [number])[0] for number in ids]


@each_code
def test_a_hundred_stations_hold_distinct_chunks(name):
    ids = range(100 * 32)
    distinct = len(set(make_code(name, 32, 15_000).encode(body_of(15_000), ids)))
    # RaptorQ has few sums of low degree to draw from, so now and then two ids give the same one.
    assert distinct >= len(ids) * (0.99 if name == "raptorq" else 1)


@each_code
def test_some_sets_of_exactly_enough_chunks_fail_at_every_size_and_more_mend_them(name):
    candidates = (range(first, first + 32) for first in range(20, 3900))
    ids = next(ids for ids in candidates if not decodable(name, 32, ids))
    assert not has_full_rank(name, 32, ids)
    more = [*ids, ids.stop, ids.stop + 1]
    assert decodable(name, 32, more)
    for size in (1, 15_000, 1_200_000):
        body, code = body_of(size), make_code(name, 32, size)
        assert code.decode(coded(code, body, ids)) is None
        assert code.decode(coded(code, body, more)) == body


@each_code
def test_decodable_is_the_rank_and_rarely_false(name):
    draw = random.Random(1)
    sets = [draw.sample(range(4000), 6) for _ in range(3000)]
    verdicts = [decodable(name, 6, ids) for ids in sets]
    assert verdicts == [has_full_rank(name, 6, ids) for ids in sets]
    assert 0 < verdicts.count(False) < 0.02 * len(sets)


@each_code
def test_repeats_do_not_count(name):
    assert not decodable(name, 3, [0, 1, 1])


@pytest.mark.parametrize("chunks", [2, 32, 100])
def test_late_raptorq_chunks_are_the_packages_own(chunks):
    body = body_of(chunks * 16)
    expected = slow_codes.library_symbols(body, 16, 100_100)
    ids = [*range(chunks + 200), *range(99_900, 100_100)]
    assert make_code("raptorq", chunks, len(body)).encode(body, ids) == [expected[number] for number in ids]


def test_early_raptorq_symbols_span_the_late_ones_for_every_chunk_count():
    for chunks in range(1, 129):
        basis = raptor._early_basis(chunks)
        # With 30 symbols in a row that add nothing, the span is complete.
        assert max(terms.bit_length() for _, terms in basis.values()) <= chunks + raptor.EARLY_REPAIRS - 30
        late = slow_codes.raptor_rows(chunks, 200)[-100:]
        assert not any(raptor._eliminate(basis, int.from_bytes(bytes(row), "little"), 0)[0] for row in late)


@each_code
def test_misuse_is_refused(name):
    code = make_code(name, 2, 4)
    with pytest.raises(ValueError, match="3 bytes, not 4"):
        code.encode(b"abc", [0])
    with pytest.raises(ValueError, match="chunk 5 has 1 bytes, not 2"):
        code.decode({0: b"ab", 5: b"c"})
    for number in (-1, striped.ID_LIMIT):
        with pytest.raises(ValueError, match="ids run from 0"):
            code.encode(b"abcd", [number])
        with pytest.raises(ValueError, match="ids run from 0"):
            code.decode({0: b"ab", number: b"cd"})


def test_an_unknown_code_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'raptorq'"):
        make_code("raptor", 4, 10)


def test_raptorq_loads_no_numpy():
    done = run_python(
        "import sys; from testbed.coding.codes import *\n"
        "make_code('raptorq', 4, 4).encode(b'abcd', [9, 999]); decodable('raptorq', 4, range(2, 6))\n"
        "print('numpy' in sys.modules)"
    )
    assert done.stdout == "False\n", done.stderr


def test_without_the_raptorq_package_the_other_code_is_named():
    done = run_python(
        "import sys; sys.modules['raptorq'] = None\n"
        "from testbed.coding.codes import *; make_code('raptorq', 4, 4)"
    )
    assert "CellcacheError" in done.stderr and "coding.code=rlnc" in done.stderr
