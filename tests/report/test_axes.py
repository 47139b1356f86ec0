import itertools
import math

import pytest

from testbed.report.axes import LETTER_WIDTH, axis_of_values


@pytest.mark.parametrize(
    ("values", "logarithmic"),
    [
        ([1, 2, 3], False),
        ([100, 101, 500], False),
        ([0, 1, 1000], False),
        (list(range(1, 41)), False),
        ([1, 10, 100, 1000], True),
        ([7], False),
    ],
)
def test_values_lie_at_their_true_distances_and_labels_do_not_touch(values, logarithmic):
    axis = axis_of_values("key", {value: f"{value} GB" for value in values})
    assert axis.logarithmic == ("log scale" in axis.title) == logarithmic
    true = [math.log(value) if logarithmic else value for value in values]
    shares = [axis.share(value) for value in values]
    assert all(0 < share < 1 for share in shares)
    for place, share in zip(true[1:], shares[1:], strict=True):
        expected = (place - true[0]) / (true[-1] - true[0])
        assert (share - shares[0]) / (shares[-1] - shares[0]) == pytest.approx(expected)
    shown = sorted(axis.spaced_ticks(500).items())
    assert {values[0], values[-1]} <= {value for value, _ in shown}
    for (left, one), (right, other) in itertools.pairwise(shown):
        assert (axis.share(right) - axis.share(left)) * 500 > (len(one) + len(other)) * LETTER_WIDTH / 2
