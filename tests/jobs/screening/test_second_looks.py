"""Errors that lie within their peers' limits, or that excuse each other."""

import pandas as pd
import pytest

from tests.jobs.screening.cells import retailer, screened
from tests.jobs.screening.shop import AS_OF, WEEKS, priced, shop
from tests.jobs.toy import read


@pytest.mark.parametrize(("rows", "price"), [([79], 3.99), ([79], 79.99), ([79, 159, 239, 319], 79.99)])
def test_a_latest_price_far_outside_the_history_holds_the_product(embedded, tmp_path, rows, price):
    tables = shop(products=("A", "B"))
    tables["sales"].loc[rows, "price"] = price
    result, prices = priced(embedded, tmp_path, tables)
    held = prices[prices["product_id"] == "A"]
    assert set(held["price"]) == set(held["current_price"]) == {19.99}
    assert held["flag"].str.contains(f"price is in doubt: {price}").all()
    assert prices.query("product_id == 'B'")["flag"].isna().all()
    assert len(read(tmp_path, "set_aside", "omnichannel")) == len(rows) and result.warnings


@pytest.mark.parametrize(("price", "promoted"), [(9.99, 0), (39.99, 0), (4.99, 1)])
def test_a_large_change_or_a_deep_promotion_may_be_the_latest_price(embedded, price, promoted):
    tables = shop()
    tables["sales"]["promo_flyer"] = 0
    tables["sales"].loc[79, ["price", "promo_flyer"]] = price, promoted
    assert screened(embedded, "omnichannel", tables, AS_OF)[0].empty


@pytest.mark.parametrize(
    ("job", "table", "day"), [("clearance", "daily", "date"), ("seasonal", "history", "period_starts_on")]
)
def test_a_markdown_may_fall_far_but_not_rise_far(embedded, job, table, day):
    tables, as_of = retailer(job, 0)
    rows = tables[table].copy()
    at, product = rows[day].idxmax(), "article_id" if job == "clearance" else "item_id"
    own = rows.loc[rows[product] == rows[product][at], "price"]
    rows.loc[at, "price"] = 0.3 * own.min()
    assert screened(embedded, job, tables | {table: rows}, as_of)[0].empty
    rows.loc[at, "price"] = 2.7 * own.max()
    [reason] = screened(embedded, job, tables | {table: rows}, as_of)[0]["reason"]
    assert rows[product][at] in reason


def test_a_price_below_its_cost_is_flagged(embedded, tmp_path):
    tables = shop(products=("A", "B", "C"))
    tables["costs"].loc[0, "unit_cost"] = 45.0
    _, prices = priced(embedded, tmp_path, tables, tax=0.1)
    below = prices["price"] / 1.1 < prices["unit_cost"]
    assert below.any() and prices["flag"].notna().equals(below)
    assert prices["flag"][below].str.endswith("less tax, is below the cost of 45.").all()


def test_a_dear_product_is_judged_by_its_margin(embedded):
    tables, as_of = retailer("assortment", 1)
    products = tables["products"].copy()
    products.loc[0, "price"] *= 10
    [entry] = screened(embedded, "assortment", tables | {"products": products}, as_of)[0].itertuples()
    assert entry.action == "usual value used" and products["product_id"][0] in entry.reason
    products.loc[0, "unit_cost"] *= 10
    assert screened(embedded, "assortment", tables | {"products": products}, as_of)[0].empty


@pytest.mark.parametrize("rows", [[40, 41], [79, 159, 239, 319]])
def test_startling_peaks_that_excuse_each_other_are_kept_and_named(embedded, rows):
    tables = shop()
    tables["sales"].loc[rows, "units"] *= 100
    assert list(screened(embedded, "omnichannel", tables, AS_OF)[0]["action"]) == ["kept"] * len(rows)


def test_a_date_years_before_all_others_is_left_out(embedded):
    tables = shop()
    tables["sales"].loc[5, "date"] -= pd.DateOffset(years=10)
    [entry] = screened(embedded, "omnichannel", tables, AS_OF)[0].itertuples()
    assert (entry.column_name, entry.action) == ("date", "row left out")
    assert f"start on {WEEKS[0]:%Y-%m-%d}" in entry.reason


def test_a_season_that_ends_a_year_later_than_elsewhere_is_named(embedded):
    tables, as_of = retailer("seasonal", 0)
    items = tables["items"].copy()
    items.loc[items.index[-1], "ends_on"] += pd.Timedelta(days=365)
    [entry] = screened(embedded, "seasonal", tables | {"items": items}, as_of)[0].itertuples()
    assert (entry.column_name, entry.action) == ("ends_on", "kept")


def test_stock_that_jumps_on_the_last_day_is_named(embedded):
    tables, as_of = retailer("clearance", 0)
    daily = tables["daily"].copy()
    at = daily.index[(daily["date"] == daily["date"].max()) & (daily["on_hand"] == 1)][0]
    daily.loc[at, "on_hand"] = 100
    [entry] = screened(embedded, "clearance", tables | {"daily": daily}, as_of)[0].itertuples()
    assert entry.column_name == "on_hand" and entry.reason.startswith("100, where on ")
