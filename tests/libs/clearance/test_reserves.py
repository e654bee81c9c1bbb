"""Warehouse stock, receipts and returns, against plain simulations."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from shelfwise.clearance.planning.first_week import guessed_demand
from shelfwise.clearance.reserves import Returns, spread, with_arrivals

ARTICLES = pd.DataFrame({"article_id": ["a"], "regular_price": 10.0, "current_price": 10.0})
WEEKS, PRICES = 8, np.full((1, 8), 10.0)


def demand_of(stock, weekly):
    return guessed_demand(ARTICLES, np.array([stock], float), np.array([weekly / 7]), np.full(WEEKS, 7.0))


def simulated(arrivals, weekly, rate=0.0):
    """The mean units that stay sold, by week. Returns come back evenly over three weeks."""
    rng, kept = np.random.default_rng(0), []
    coming, stock = np.tile(np.r_[arrivals, np.zeros(WEEKS + 3, int)], (2000, 1)), 0
    for week in range(WEEKS):
        stock = stock + coming[:, week]
        sold = np.minimum(stock, rng.poisson(weekly, 2000))
        back = rng.multinomial(sold, [rate / 3] * 3 + [1 - rate])
        coming[:, week + 1 : week + 4] += back[:, :3]
        stock = stock - sold
        kept.append(back[:, 3].mean())
    return np.array(kept)


@pytest.mark.parametrize("weekly", [5, 25, 60])
def test_a_receipt_sells_only_once_it_has_come(weekly):
    late = pd.DataFrame({"article_id": ["a"], "units": 160.0, "week": 5})
    units, truth = (
        with_arrivals(demand_of(200, weekly), ARTICLES, late, 1).play(PRICES)[0],
        simulated([40, 0, 0, 0, 160], weekly),
    )
    assert units[:4].sum() <= 40 and units.sum() == pytest.approx(truth.sum(), rel=0.05)


@pytest.mark.parametrize("weekly", [10, 35, 45])
def test_returns_lower_what_stays_sold_and_can_be_sold_again(weekly):
    units = Returns(rate=0.4).kept(demand_of(200, weekly), ARTICLES).play(PRICES)
    assert units.sum() == pytest.approx(simulated([200], weekly, 0.4).sum(), rel=0.08)


def test_sales_are_recovered_from_units_net_of_returns():
    sold = np.array([10.0, 12, 9, 40, 35, 20])
    net = sold - 0.3 * np.convolve(sold, [0, 0.5, 0.5])[:6]
    returns, weeks = (
        Returns(rate=0.3, weeks=2),
        pd.DataFrame({"article_id": "a", "week": range(-2, 4), "units": net}),
    )
    gross = returns.before_returns(weeks, ARTICLES)
    assert gross["units"].tolist() == pytest.approx(sold)
    assert returns.to_come(gross, ARTICLES, 4).groupby("week")["units"].sum().to_dict() == pytest.approx(
        {4: 8.25, 5: 3}
    )


def test_hiding_costs_nothing_while_every_size_is_in_stock_and_much_as_they_run_out():
    sizes = {
        "article": np.zeros(4, int),
        "weights": np.full(4, 0.25),
        "on_hand": np.array([20, 20, 60, 100]),
        "copies": np.ones(4, int),
    }
    plain = replace(demand_of(200, 25), **sizes)
    ratio = replace(plain, hiding=1.0).play(PRICES)[0] / plain.play(PRICES)[0]
    assert ratio[0] == pytest.approx(1, abs=0.01) and ratio[-1] == pytest.approx(0.5, abs=0.05)


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(1, 9), st.integers(1, 3)), min_size=1, max_size=6),
    st.integers(1, 80),
)
def test_a_reserve_is_all_placed_and_only_where_cover_is_lowest(rows, units):
    positions = pd.DataFrame(rows, columns=["on_hand", "weight", "copies"]).assign(article_id="a", size="M")
    after = spread(positions, pd.DataFrame({"article_id": ["a"], "size": None, "units": units}))
    added, cover = after["on_hand"] - positions["on_hand"], after["on_hand"] / after["weight"]
    assert added @ after["copies"] == pytest.approx(units) and (added >= 0).all()
    assert np.allclose(cover[added > 1e-9], cover.min())
