import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed.errors import InputError
from testbed.inputs import units


@pytest.mark.parametrize(
    ("text", "size"),
    [
        *[(text, 5 * 10**9) for text in ("5 GB", "5gb", "5G", " 5\u00a0GB ", "5e9", "5,000,000,000", 5e9)],
        ("5 000 000 000", 5 * 10**9),
        ("5.000.000.000", 5 * 10**9),
        ("5GiB", 5 * 2**30),
        ("1,5 MB", 1_500_000),
        ("1.500 MB", 1_500_000),
        ("1,500", 1500),
        ("1500.0", 1500),
        ("0", 0),
        (str(2**60 + 1), 2**60 + 1),
    ],
)
def test_sizes(text, size):
    assert units.parse_size(text) == size


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-5GB", "negative"),
        ("nan", "not a size"),
        ("inf", "not a size"),
        ("1e999", "not a size"),
        ("5 Gbit", "not a size"),
        ("1.5", "unit missing"),
        ("1,500 MB", "could mean"),
        ("15.000", "could mean"),
        ("1 2", "not a size"),
        (True, "not a size"),
    ],
)
def test_refused_sizes(text, cause):
    with pytest.raises(InputError, match=cause):
        units.parse_size(text)


@pytest.mark.parametrize("text", ["100Mbit/s", "100 Mbps", "100M", "100 MBPS", "0.1 Gb/s", "12.5 MB/s"])
def test_bandwidths(text):
    assert units.parse_bandwidth(text) == 1e8


@pytest.mark.parametrize("text", ["10ms", "10 MS", "0,01 s", "10000us", "10000 \u00b5s", 0.01])
def test_durations(text):
    assert units.parse_duration(text) == 0.01


def test_the_decimal_mark_settles_three_digits():
    assert [units.parse_number("1.500", mark) for mark in ".,"] == [1.5, 1500]
    assert [units.parse_number("1,500", mark) for mark in ".,"] == [1500, 1.5]
    assert units.parse_number("0,125", "") == 0.125
    with pytest.raises(InputError, match="could mean"):
        units.parse_number("1.500", "")


@pytest.mark.parametrize(("size", "text"), [(0, "0 B"), (999_600, "1 MB"), (15_240_000, "15.2 MB")])
def test_format_size(size, text):
    assert units.format_size(size) == text


@settings(derandomize=True, deadline=None)
@given(st.floats(0, 1e100))
def test_a_float_reads_back_with_either_mark(number):
    assert units.parse_number(repr(number), ".") == number
    assert units.parse_number(repr(number).replace(".", ","), ",") == number


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.text("0123456789.,' _-+eEkMB%", max_size=12), st.sampled_from([None, "", ".", ","]))
def test_any_text_is_a_quantity_or_an_input_error(text, mark):
    for parse in (units.parse_size, units.parse_count, units.parse_share, units.parse_bandwidth):
        try:
            assert 0 <= parse(text, mark) < float("inf")
        except InputError as error:
            assert repr(text) in str(error)
