"""Targets, costs, a planner's say, daily sales and prior prices in the seasonal job."""

import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise.seasonal import simulate_market
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.agreement import assert_engines_agree
from tests.jobs.toy import read

MARKET, PAIR = simulate_market(seed=2, weeks_gone=6), ["item_id", "location_id"]
_ALL = MARKET.tables["items"].query("category == 'coats'")
_NOW = _ALL[_ALL["ends_on"] >= MARKET.as_of]["item_id"].unique()
ITEMS = _ALL[~_ALL["item_id"].isin(_NOW[6:])].eval("unit_cost = 0.6 * list_price")
HISTORY = MARKET.tables["history"].merge(ITEMS[PAIR])
SOLD = HISTORY[HISTORY["item_id"].isin(_NOW)].merge(ITEMS[[*PAIR, "list_price"]])


def price(spark, warehouse, changes=None, **options):
    tables = {"items": ITEMS, "history": HISTORY, "traffic": MARKET.tables["traffic"]} | (changes or {})
    tables = {name: rows for name, rows in tables.items() if rows is not None}
    result = shelfwise_jobs.run(
        "seasonal", tables, warehouse=warehouse, as_of=MARKET.as_of, spark=spark, quiet=True, **options
    )
    return result, read(warehouse, "prices", "seasonal").sort_values(PAIR, ignore_index=True)


def target(kind, limit):
    return {"targets": pd.DataFrame({"kind": [kind], "limit": [limit], "category": ["coats"]})}


def spend(prices):
    planned = prices["expected_units"] @ prices["list_price"] - prices["expected_revenue"].sum()
    return planned + SOLD["units"] @ (SOLD["list_price"] - SOLD["price"])


def by_day(history):
    """Each week's units in lines on its days, with no line for a day that sold nothing."""
    days = history.loc[history.index.repeat(7)].assign(day=np.tile(np.arange(7), len(history)))
    days["units"] = (days["units"] + days["day"]) // 7
    days["date"] = days["period_starts_on"] + pd.to_timedelta(days["day"], unit="D")
    return days.loc[days["units"] > 0, [*PAIR, "date", "price", "units"]]


def test_targets_are_kept_in_a_run_a_rerun_and_a_what_if(embedded, tmp_path):
    _, free = price(embedded, tmp_path)
    share = (SOLD["units"].sum() + free["expected_units"].sum()) / (
        SOLD["units"].sum() + free["on_hand"].sum()
    )
    _, prices = price(embedded, tmp_path, target("sell_through", share + 0.02), stage="optimize")
    gained = (prices["expected_units"].sum() - free["expected_units"].sum()) / (
        SOLD["units"].sum() + free["on_hand"].sum()
    )
    assert 0.02 <= gained < 0.022

    limit = 0.8 * spend(free)
    _, prices = price(embedded, tmp_path, target("markdown_budget", limit), stage="optimize")
    [row] = read(tmp_path, "target_results", "seasonal").itertuples()
    assert 0.99 * limit < spend(prices) <= limit and row.income > 0.995 * row.income_bound
    item = prices.groupby("item_id")["on_hand"].sum().idxmax()
    what_if = WhatIf(tmp_path, "seasonal", lines := prices[prices["item_id"] == item])
    same = what_if.revalue([])
    assert not same.broken and np.allclose(same.lines["expected_revenue"], lines["expected_revenue"])
    deep = what_if.revalue(lines[PAIR].assign(price=(0.3 * lines["list_price"]).round(2)).to_dict("records"))
    assert "targets" in {rule.rule for rule in deep.broken}
    assert (deep.lines["share_off"].round(2) == 0.7).all() and (
        deep.lines["prior_price"] <= lines["current_price"].to_numpy()
    ).all()
    _, prices = price(
        embedded, tmp_path, target("markdown_budget", 0.99 * limit), stage="optimize", only={"item_id": item}
    )
    assert spend(prices) <= 0.99 * limit


def test_daily_sales_give_the_periods_of_the_history_under_a_target(engine, tmp_path, request):
    last = HISTORY.sort_values("period_starts_on").groupby(PAIR).last()
    items = (
        ITEMS.set_index(PAIR)
        .assign(on_hand=last["on_hand"] - last["units"], current_price=last["price"])
        .reset_index()
    )
    changes = {"items": items, "history": None, "daily_sales": by_day(HISTORY)} | target("closing_stock", 1e6)
    _, prices = price(engine.spark, tmp_path, changes)
    built = (
        read(tmp_path, "beliefs", "seasonal")
        .dropna(subset="units")
        .astype({"period_starts_on": "datetime64[ns]"})
    )
    both = built.merge(SOLD, on=[*PAIR, "period_starts_on"], validate="1:1")
    assert len(both) == len(SOLD) and (both["units_x"] == both["units_y"]).all()
    assert np.allclose(*both.loc[both["units_x"] > 0, ["price_x", "price_y"]].to_numpy().T)
    assert_engines_agree(request, prices, PAIR)


def test_daily_sales_with_no_stock_at_all_are_refused(embedded, tmp_path):
    items = ITEMS.assign(on_hand=ITEMS["on_hand"].where(ITEMS["ends_on"] >= MARKET.as_of))
    with pytest.raises(InputError, match='daily_sales: column "on_hand" is empty'):
        price(embedded, tmp_path, {"items": items, "history": None, "daily_sales": by_day(HISTORY)})


def test_a_cost_floor_a_lock_and_prior_prices(embedded, tmp_path):
    items = ITEMS.assign(
        locked_price=np.where(ITEMS["item_id"] == _NOW[0], (0.41 * ITEMS["list_price"]).round(), np.nan)
    )
    config = {"rules": {"never_below_cost": True}, "tax": {"rate": 0.2}, "prior_price": {"on_signs": True}}
    result, prices = price(embedded, tmp_path, {"items": items}, config=config)
    locked, cut = prices["item_id"] == _NOW[0], prices["price"] < prices["current_price"]
    assert (prices["price"] == (0.41 * prices["list_price"]).round())[locked & (prices["on_hand"] > 0)].all()
    assert (cut & ~locked).any() and (prices["price"] >= 0.72 * prices["list_price"] - 1e-9)[
        cut & ~locked
    ].all()
    assert np.allclose(
        prices["expected_margin"], prices["expected_revenue"] - prices["unit_cost"] * prices["expected_units"]
    )
    assert prices["prior_price"][cut].equals(prices["current_price"][cut])
    assert "A shorter promotion would not show" in " ".join(result.warnings)


def test_a_planner_s_prior_prices_an_item_whose_category_has_no_past(embedded, tmp_path):
    items = ITEMS[ITEMS["item_id"].isin(_NOW[:2])]
    own = np.where(items["item_id"] == _NOW[0], 1, np.nan)
    items = items.assign(prior_demand=5 * own, prior_elasticity=2 * own)
    result, prices = price(embedded, tmp_path, {"items": items, "history": HISTORY.merge(items[PAIR])})
    assert result.partitions["optimize"] == {"solved": 1, "held": 1}
    first = (
        read(tmp_path, "beliefs", "seasonal")
        .sort_values("period_starts_on")
        .groupby("location_id")["belief"]
        .first()
    )
    assert np.allclose(first, 5, rtol=0.05)
    lines = prices[prices["item_id"] == _NOW[0]]
    assert np.allclose(
        WhatIf(tmp_path, "seasonal", lines).revalue([]).lines["expected_income"], lines["expected_income"]
    )


def test_lines_of_one_day_at_two_prices_count_at_what_was_paid(embedded, tmp_path):
    lines = by_day(HISTORY)
    sales = pd.concat([lines, lines[lines["item_id"] == _NOW[0]].eval("price = 0.6 * price")])
    items = ITEMS.assign(current_price=ITEMS["list_price"])
    _, prices = price(
        embedded,
        tmp_path,
        {"items": items, "history": None, "daily_sales": sales} | target("markdown_budget", 1e9),
    )
    sold = sales[sales["item_id"].isin(_NOW)].merge(ITEMS[[*PAIR, "list_price"]])
    spent = sold["units"] @ (sold["list_price"] - sold["price"])
    planned = prices["expected_units"] @ prices["list_price"] - prices["expected_revenue"].sum()
    assert read(tmp_path, "target_results", "seasonal")["expected"].item() == pytest.approx(spent + planned)
