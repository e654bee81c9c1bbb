"""Expected sales under a stock cap, against a sum over every possible demand."""

import numpy as np
import pytest
from scipy import stats

from shelfwise.assortment.allocation.newsvendor import EXACT_POISSON_BELOW, counted_sales
from shelfwise.launch.size_cap import expected_sales
from shelfwise.sales import capped_sales

STOCKS = np.array([0, 1, 2, 4, 9, 60, 300, 1000])
MEANS = [0.0, 1e-6, 0.3, 6.0, 7.0, 39.0, 55.0, 280.0]


def brute_force(mean, shape=None):
    demand = np.arange(50_000)
    law = stats.poisson(mean) if shape is None else stats.nbinom(shape, shape / (shape + mean))
    return law.pmf(demand) @ np.minimum(demand[:, None], STOCKS)


@pytest.mark.parametrize("shape", [None, 0.4, 2.5, 4.0, 100.0])
@pytest.mark.parametrize("mean", MEANS)
def test_matches_a_sum_over_every_demand(mean, shape):
    assert capped_sales(np.array(mean), STOCKS, shape) == pytest.approx(brute_force(mean, shape), rel=1e-7)


@pytest.mark.parametrize("shape", [None, 3.0])
def test_negative_stock_sells_nothing(shape):
    assert capped_sales(np.array([0.0, 5.0]), np.array(-2), shape).tolist() == [0, 0]


def test_arguments_broadcast():
    means, shapes = np.array([[0.3], [7.0]]), np.array([[0.4], [2.5]])
    expected = np.array([brute_force(0.3, 0.4), brute_force(7.0, 2.5)])
    assert capped_sales(means, STOCKS, shapes) == pytest.approx(expected)


@pytest.mark.parametrize("mean", MEANS)
def test_the_compiled_loops_agree(mean):
    exact = capped_sales(np.array(mean), STOCKS)
    by_launch = expected_sales(np.full(len(STOCKS), mean), np.ones((len(STOCKS), 1)), STOCKS[:, None])
    assert by_launch == pytest.approx(exact, rel=1e-8, abs=1e-8)
    tolerance = 1e-8 if mean < EXACT_POISSON_BELOW else 1e-3  # the search approximates large means
    assert [counted_sales(stock, mean, 0.0) for stock in STOCKS] == pytest.approx(
        exact, rel=tolerance, abs=1e-8
    )


@pytest.mark.parametrize("shape", [None, 0.4, 100.0, 1e9])
def test_whole_stocks_agree_with_those_just_beside_them(shape):
    """The two are worked out in different ways."""
    means, stocks = np.array([*MEANS, 2e3, 1e8])[:, None], np.array([1, 2, 7, 40, 200])
    whole = capped_sales(means, stocks, shape)
    assert whole == pytest.approx(capped_sales(means, stocks + 1e-10, shape), rel=1e-6)
    assert (whole <= np.minimum(means, stocks) * (1 + 1e-12)).all()
