"""Coarser histories, and stock that is in no store yet."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import InputError
from tests.jobs.agreement import assert_engines_agree
from tests.jobs.clearance.forms import FORMS, POSITION, as_lines, weekly
from tests.jobs.clearance.shop import SEASON, TABLES, TODAY, plan
from tests.jobs.toy import read

DAILY = TABLES["daily"]
STOCK = pd.Series(SEASON.shelves.stock.sum(axis=(1, 2)), SEASON.article_ids).loc[lambda units: units > 0]


def stock_of(prices):
    return prices[prices["week"] == 2].set_index("article_id")["stock"]


@pytest.mark.parametrize("form", list(FORMS)[2:])
def test_each_form_finds_the_stock_and_prices_and_earns_nearly_what_daily_rows_do(embedded, tmp_path, form):
    result, prices = plan(embedded, tmp_path, FORMS[form](DAILY))
    assert not result.warnings and result.partitions["optimize"] == {"solved": 3}
    assert stock_of(prices).to_dict() == pytest.approx(STOCK.to_dict(), abs=1e-4)
    today = pd.Series(SEASON.shelves.price, SEASON.article_ids)
    assert np.allclose(prices["current_price"], today[prices["article_id"]])
    assert SEASON.listed_income(prices) > 0.99 * SEASON.listed_income(plan(embedded, tmp_path / "daily")[1])


def test_lines_and_snapshots_give_the_plan_of_daily_rows(embedded, tmp_path):
    _, whole = plan(embedded, tmp_path / "whole")
    _, prices = plan(embedded, tmp_path, as_lines(DAILY))
    assert stock_of(prices).to_dict() == pytest.approx(STOCK.to_dict())
    assert prices["expected_income"].sum() == pytest.approx(whole["expected_income"].sum(), rel=0.01)
    with pytest.raises(InputError, match="stock_snapshots"):
        plan(embedded, tmp_path, as_lines(DAILY) | {"stock_snapshots": None})
    with pytest.raises(InputError, match='sales_lines: column "date" moves in steps of 7 days'):
        plan(embedded, tmp_path / "weekly", as_lines(weekly(DAILY)))


@pytest.mark.parametrize("form", ["lines_and_snapshots", "weekly_articles"])
def test_either_engine_builds_the_same_days(engine, tmp_path, request, form):
    receipts = pd.DataFrame(
        {"country": "BE", "article_id": STOCK.index[:2], "units": 50.0, "arrives_on": TODAY + timedelta(7)}
    )
    _, prices = plan(engine.spark, tmp_path, FORMS[form](DAILY) | {"receipts": receipts})
    assert stock_of(prices).sum() == pytest.approx(STOCK.sum() + 100)
    assert_engines_agree(request, prices, ["article_id", "week"], form)


def test_a_warehouse_s_stock_sells_as_the_stores_does_and_a_receipt_only_once_it_has_come(embedded, tmp_path):
    last = DAILY[DAILY["date"] == DAILY["date"].max()]
    stock = last[POSITION].assign(on_hand=last["on_hand"] - last["units"])
    _, in_stores = plan(embedded, tmp_path, {"stock": stock})
    central = (
        stock.groupby(["country", "article_id", "size"], as_index=False)["on_hand"]
        .sum()
        .assign(store_id="DC")
    )
    result, prices = plan(embedded, tmp_path, {"stock": central}, stage="optimize")
    assert "count as warehouses" in " ".join(result.notes)
    assert stock_of(prices).to_dict() == pytest.approx(STOCK.to_dict())
    income = in_stores["expected_income"].sum()
    assert income < prices["expected_income"].sum() < 1.1 * income
    _, stranded = plan(
        embedded,
        tmp_path,
        {"stock": pd.concat([central, stock.assign(on_hand=0)])},
        stage="optimize",
        config={"warehouses": []},
    )
    assert stranded["expected_income"].sum() < 0.5 * income

    receipts = central.rename(columns={"on_hand": "units"}).assign(arrives_on=TODAY + timedelta(14))
    _, late = plan(
        embedded, tmp_path, {"stock": stock.assign(on_hand=0), "receipts": receipts}, stage="optimize"
    )
    units = late.groupby("week")["expected_units"].sum()
    assert units[[2, 3]].sum() < 1e-6 < units[4] and late["expected_income"].sum() < 0.9 * income


def test_returns_come_back_as_stock_to_clear(embedded, tmp_path):
    _, prices = plan(embedded, tmp_path, config={"returns": {"rate": 0.3, "weeks": 1}})
    sold = (
        DAILY[DAILY["article_id"].isin(SEASON.article_ids)]
        .groupby(pd.Grouper(key="date", freq="W"))["units"]
        .sum()
    )
    coming = sum(0.3**back * units for back, units in enumerate(sold[::-1], 1))
    assert stock_of(prices).sum() == pytest.approx(STOCK.sum() + coming, rel=0.01)


def test_a_split_week_and_a_daily_season_do_not_hide_that_other_rows_are_weeks(embedded, tmp_path):
    weeks, now = weekly(DAILY), DAILY["article_id"].isin(SEASON.article_ids)
    _, whole = plan(embedded, tmp_path / "whole", {"daily": weeks})
    split = weeks["date"] == "2025-06-30"
    halves = [
        weeks[split].assign(units=weeks["units"] / 2, date=pd.Timestamp(day))
        for day in ("2025-06-30", "2025-07-01")
    ]
    _, prices = plan(embedded, tmp_path / "split", {"daily": pd.concat([weeks[~split], *halves])})
    assert np.allclose(prices["expected_income"], whole["expected_income"])
    _, prices = plan(embedded, tmp_path / "mixed", {"daily": pd.concat([weekly(DAILY[~now]), DAILY[now]])})
    assert prices["expected_income"].sum() == pytest.approx(whole["expected_income"].sum(), rel=0.03)
    early = DAILY["date"] < "2025-12-22"
    with pytest.raises(InputError, match="mixes weeks and days in BE's 2025-winter"):
        plan(embedded, tmp_path, {"daily": pd.concat([weekly(DAILY[early]), DAILY[~early]])})


def test_a_season_with_no_snapshot_is_left_out_and_the_lowest_line_is_the_prior_price(embedded, tmp_path):
    tables = as_lines(DAILY)
    lines, snapshots = tables["sales_lines"], tables["stock_snapshots"]
    cheap = lines[lines["article_id"].isin(SEASON.article_ids) & (lines["date"] == "2025-12-30")].head(1)
    lines = pd.concat([lines, cheap.assign(price=(0.9 * cheap["price"]).round(2), units=1)])
    recent = {
        "sales_lines": lines,
        "stock_snapshots": snapshots[snapshots["article_id"].isin(SEASON.article_ids)],
    }
    result, prices = plan(embedded, tmp_path, tables | recent, config={"prior_price": {"progressive": True}})
    assert "no snapshot" in " ".join(result.warnings) and set(
        read(tmp_path, "fit_summary", "clearance")["seasons"]
    ) == {1}
    assert set(prices.merge(cheap[["article_id"]])["prior_price"]) == {round(0.9 * cheap["price"].item(), 2)}
