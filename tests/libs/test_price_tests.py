import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfwise.price_tests import PriceTest, choose_tests, costs_of


def offers(**columns):
    usual = {"subject": "a", "held": 0, "earning": 100.0, "cost": 1.0, "information": 1.0, "error": 0.5}
    return pd.DataFrame(usual | columns)


@pytest.mark.parametrize("together", [True, False])
def test_a_move_has_a_mean_of_zero_even_where_no_price_may_fall(together):
    rng, low = np.random.default_rng(0), np.array([50.0, 80, 20, 30])
    test = PriceTest.between(low, low * [1.1, 1.2, 1.1, 1], together, rng)
    prices, moves = map(np.array, zip(*(test.tossed(rng) for _ in range(2000)), strict=True))
    assert np.isnan(moves[:, 3]).all() and np.abs(np.log1p(moves[:, :3]).mean(axis=0)).max() < 0.006
    assert np.ptp((prices / (1 + moves))[:, :3], axis=0).max() < 1e-3
    assert (len(set(np.sign(moves[0, :3]))) == 1) == together


def test_held_prices_come_first_and_then_the_most_doubt_about_the_most_money():
    rows = offers(
        subject=list("abcd"), held=[0, 0, 0, 1], error=[0.3, 0.6, 0.6, 0.2], earning=[100, 100, 300, 10]
    )
    assert [np.flatnonzero(choose_tests(rows, budget)).tolist() for budget in (0.5, 1, 2, 3)] == [
        [],
        [3],
        [2, 3],
        [1, 2, 3],
    ]


def test_tests_are_spread_over_subjects_and_stop_when_enough_is_known():
    rows = offers(subject=list("aaabbb"), information=60.0)
    assert choose_tests(rows, 2).tolist() == [True, False, False, True, False, False]
    assert choose_tests(rows, 99).sum() == 4


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.lists(st.floats(-5, 20), min_size=1, max_size=12), st.floats(0, 40))
def test_the_budget_holds_and_nothing_that_fits_is_left(costs, budget):
    rows = offers(cost=costs, held=np.arange(len(costs)) % 2)
    chosen = choose_tests(rows, budget)
    left = budget - costs_of(rows)[chosen].sum()
    assert left >= -1e-9 and (costs_of(rows)[~chosen] > left - 1e-9).all()
