import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError

from shelfwise.errors import InputError
from shelfwise.ladders import Money, down_to_ending, from_cents, has_ending, to_cents, up_to_ending


def test_cents_round_trip_exactly():
    cents = np.arange(100_000)
    assert (to_cents(from_cents(cents)) == cents).all()
    assert from_cents(to_cents(0.1 + 0.2)) == 0.3


@pytest.mark.parametrize(
    ("endings", "price", "down", "up"),
    [
        ([], 12.34, 12.34, 12.34),
        ([0.99], 13, 12.99, 13.99),
        ([0.99], 12.99, 12.99, 12.99),
        ([9.9, 4.9], 31, 29.9, 34.9),
        ([0], 12.34, 12, 13),
        ([0, 5], 12.34, 10, 15),
        ([80], 2000, 1980, 2080),
        ([900], 25000, 24900, 25900),
    ],
)
def test_prices_move_to_the_nearest_ending(endings, price, down, up):
    cents = to_cents([price])
    assert from_cents(down_to_ending(cents, endings)).item() == down
    assert from_cents(up_to_ending(cents, endings)).item() == up
    assert has_ending(cents, endings).item() == (down == up)


def test_what_is_not_money_is_refused():
    with pytest.raises(InputError, match="not a price"):
        to_cents([1, np.nan])
    with pytest.raises(ValidationError, match="two decimals"):
        TypeAdapter(Money).validate_python(0.001)
