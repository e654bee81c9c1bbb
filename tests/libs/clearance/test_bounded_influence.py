"""One wrong row, or a gap in the rows, hardly moves the elasticity or the forecast."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from shelfwise.clearance import DemandSettings, aggregate, fit_country, fit_group, simulate_market
from tests.libs.clearance.test_demand import demand, fit, history

MARKET = simulate_market(seed=0)
ARTICLES = MARKET.tables["articles"].query("country == 'BE' and product_group == 'shirts'")
SELLING = ARTICLES.query("season == '2025-winter'")
DAILY = MARKET.tables["daily"].query("country == 'BE' and article_id in @ARTICLES.article_id")
DAILY = DAILY.astype({"units": float, "on_hand": float})
AGE = (pd.Timestamp(MARKET.as_of) - DAILY["date"]).dt.days


def outcome(daily, **tables):
    weeks, positions = aggregate(MARKET.tables | {"daily": daily} | tables, MARKET.as_of)
    country = fit_country(weeks, ARTICLES, DemandSettings())
    model = fit_group(weeks, ARTICLES, country, DemandSettings(), fitted=False)
    coming = model.demand(SELLING, weeks, positions, 3, MARKET.as_of, [7])
    return model.summary["elasticity"], coming.play(0.5 * coming.regular_price[:, None])[:, 0], coming.stock


@cache
def clean():
    return outcome(DAILY)


@pytest.mark.parametrize("age", [1, 40])
@pytest.mark.parametrize(
    ("column", "factor"), [("units", 100), ("units", 1e6), ("price", 100), ("price", 0.01)]
)
def test_a_wrong_daily_row_costs_at_most_its_articles_week(age, column, factor):
    daily = DAILY.copy()
    row = daily["units"][age == AGE].idxmax()
    daily.loc[row, column] *= factor
    week = (DAILY["article_id"] == DAILY["article_id"][row]) & ((age - 1) // 7 == (AGE - 1) // 7)
    today = DAILY[AGE == 1]
    stock = today.assign(on_hand=today["on_hand"] - today["units"])
    without = outcome(DAILY[~week], stock=stock)[1] if column == "units" else clean()[1]
    elasticity, units, _ = outcome(daily, stock=stock)
    assert elasticity == pytest.approx(clean()[0], abs=0.05)
    assert units == pytest.approx(without, rel=0.1, abs=0.5)


@pytest.mark.parametrize("week", [-4, 5])
@pytest.mark.parametrize(
    ("column", "factor"),
    [("units", 5), ("units", 1e6), ("price", 4), ("price", 0.25), ("price", 100), ("price", 0.01)],
)
def test_one_whole_week_of_an_article(week, column, factor):
    weeks, articles = history(count=15)
    wrong = weeks.astype({"units": float})
    wrong.loc[wrong.query("week == @week")["price"].idxmin(), column] *= factor
    before, after = fit(weeks, articles), fit(wrong, articles)
    assert after.summary["elasticity"] == pytest.approx(before.summary["elasticity"], abs=0.15)
    forecasts = [demand(model, articles, weeks, 6).play(np.full((15, 2), 16.0)) for model in (before, after)]
    assert forecasts[1] == pytest.approx(forecasts[0], rel=0.1)


@pytest.mark.parametrize(("first", "last"), [(1, 5), (1, 9), (8, 14), (25, 70)])
@pytest.mark.parametrize("column", ["store_id", "article_id"])
def test_missing_rows_are_not_days_without_sales(column, first, last):
    today = DAILY[AGE == 1]
    stock = today.assign(on_hand=today["on_hand"] - today["units"])
    largest = today.groupby(column, observed=True)["on_hand"].sum().idxmax()
    gap = (DAILY[column] == largest) & AGE.between(first, last)
    elasticity, units, _ = outcome(DAILY[~gap], stock=stock)
    own = (SELLING["article_id"] == largest).to_numpy() | (column == "store_id")
    assert elasticity == pytest.approx(clean()[0], abs=0.1)
    assert units[own].sum() == pytest.approx(clean()[1][own].sum(), rel=0.05 if own.all() else 0.2)


def test_fractions_of_stock_are_kept():
    _, units, stock = outcome(DAILY.assign(units=0.35 * DAILY["units"], on_hand=0.35 * DAILY["on_hand"]))
    assert stock == pytest.approx(0.35 * clean()[2])
    assert units.sum() == pytest.approx(0.35 * clean()[1].sum(), rel=0.15) and (units <= stock).all()
