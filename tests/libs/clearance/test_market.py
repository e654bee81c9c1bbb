"""The simulated market, its aggregates, and a whole season on it."""

import numpy as np
import pandas as pd
import pytest

from shelfwise.clearance.manual import manual_prices
from shelfwise.clearance.market import LADDER, Season, aggregate, draw_seasons, simulate_market
from shelfwise.clearance.season import Replanner, clearance_income, play_out


def test_the_market_is_repeatable_keeps_its_books_and_scales():
    market = simulate_market()
    daily = market.tables["daily"]
    pd.testing.assert_frame_equal(daily, simulate_market().tables["daily"])
    assert daily["date"].max() < pd.Timestamp(market.as_of)
    position = daily.groupby(["country", "article_id", "store_id", "size"], observed=True)
    assert (position["on_hand"].shift(-1) - daily["on_hand"] + daily["units"]).dropna().eq(0).all()
    assert position["price"].diff().max() == 0
    assert len(simulate_market(4).tables["daily"]) == pytest.approx(4 * len(daily), rel=0.03)


def test_giving_stock_away_earns_less_than_holding_prices():
    market = simulate_market()
    cheap = market.tables["articles"][["country", "article_id"]].assign(week=3, price=LADDER[0])
    assert 0 < market.true_revenue(cheap) < 0.6 * market.true_revenue(cheap.iloc[:0])


def test_exposure_leaves_out_days_not_on_display():
    dates = pd.date_range("2026-01-05", periods=7)
    key = pd.DataFrame(
        {"size": "M", "date": dates, "on_hand": [1, 0, 0, 0, 0, 0, 0], "units": [1, 0, 0, 0, 0, 0, 0]}
    )
    other = pd.DataFrame(
        {"size": "L", "date": dates, "on_hand": [5, 5, 2, 2, 2, 2, 2], "units": [0, 3, 0, 0, 0, 0, 0]}
    )
    busy = pd.DataFrame(
        {"size": "M", "date": dates, "on_hand": 99, "units": [3, 1, 4, 4, 4, 4, 4], "article_id": "b"}
    )
    daily = (
        pd.concat([key, other, busy]).fillna({"article_id": "a"}).assign(country="c", store_id="s", price=9.0)
    )
    tables = {
        "daily": daily,
        "articles": pd.DataFrame(
            {"country": "c", "article_id": ["a", "b"], "product_group": "g", "season": "s"}
        ),
        "calendar": pd.DataFrame(
            {"country": "c", "season": "s", "starts_on": dates[:1], "ends_on": dates[-1]}
        ),
    }
    as_of = pd.Timestamp("2026-01-12").date()
    weeks, positions = aggregate(tables, as_of)
    assert weeks["exposure"].tolist() == pytest.approx([0.3 + 0.7 * 7, 7])
    assert positions.iloc[0][["weight", "on_hand"]].tolist() == pytest.approx([0.7, 2])
    weeks, _ = aggregate(tables | {"key_sizes": pd.DataFrame({"product_group": ["g"], "size": "M"})}, as_of)
    assert weeks.iloc[0][["week", "units", "stock", "exposure"]].tolist() == pytest.approx(
        [1, 4, 6, 0.3 + 0.7 * 2]
    )


def test_the_manual_rule_cuts_only_what_would_be_left_over():
    prices = manual_prices(
        np.array([9.99, 19.99]), np.array([30.0, 80.0]), np.full(2, 10.0), LADDER, 4, False
    )
    assert prices.tolist() == [9.99, 15.99]


def test_replanning_earns_more_than_the_manual_rule():
    past, season = draw_seasons(np.random.default_rng(0), "BE", groups=3, articles=15, length=6)
    policy = Replanner((past,))
    planned = play_out(season, policy, 0)
    assert clearance_income(planned) > clearance_income(play_out(season, Season.manual_prices, 0))
    assert set(policy.categories(planned)["week"]) == set(range(1, 7))
