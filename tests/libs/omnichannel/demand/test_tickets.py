import numpy as np
import pytest

from shelfwise.omnichannel.demand.tickets import infer_regular

SALES = [9.99] * 8 + ([7.49] + [9.99] * 9) * 3


@pytest.mark.parametrize(
    ("paid", "regular"),
    [
        ([9.99] * 5 + [7.99] * 2 + [9.99] * 5, [9.99] * 12),
        ([9.99] * 5 + [7.99] * 12, [9.99] * 5 + [7.99] * 12),
        ([9.99] * 5 + [9.4137] + [8.99] * 9, [9.99] * 6 + [8.99] * 9),
        ([9.99] * 5 + [99.99] + [9.99] * 5, [9.99] * 11),
        ([*SALES, 7.49], [9.99] * 39),
        ([*SALES, *[7.49] * 8], [9.99] * 38 + [7.49] * 8),
    ],
    ids=["temporary", "lasting", "a mean of two", "a slip", "under way", "outlasted every sale"],
)
def test_the_regular_price_passes_over_what_was_never_a_ticket(paid, regular):
    none = np.zeros((1, len(paid)), bool)
    assert infer_regular(np.array([paid]), none, none)[0][0].tolist() == regular


def test_a_brief_price_test_is_a_regular_price():
    paid = np.array([[9.99] * 5 + [8.99] + [9.99] * 5])
    found, cuts = infer_regular(paid, np.zeros(paid.shape, bool), paid < 9)
    assert (found == paid).all() and not cuts.any()
