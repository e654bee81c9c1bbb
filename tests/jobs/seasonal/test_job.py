from pathlib import Path

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise.seasonal import simulate_market
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

MARKET = simulate_market()
TODAY = pd.Timestamp(MARKET.as_of)
ITEMS = MARKET.tables["items"].loc[lambda rows: rows["category"] == rows["category"].iloc[0]]
HISTORY = MARKET.tables["history"].loc[lambda rows: rows["item_id"].isin(ITEMS["item_id"])]
TABLES = MARKET.tables | {"items": ITEMS, "history": HISTORY}
LIVE = ITEMS[ITEMS["ends_on"] >= TODAY]
PAIR = ["item_id", "location_id"]


def price(spark, warehouse, tables=TABLES, **options):
    result = shelfwise_jobs.run("seasonal", tables, warehouse=warehouse, as_of=TODAY, spark=spark, **options)
    return result, read(warehouse, "prices", "seasonal").sort_values(PAIR, ignore_index=True)


def test_items_in_season_are_priced_within_the_rules(engine, tmp_path, request):
    result, prices = price(engine.spark, tmp_path, shuffled(TABLES, engine))
    assert result.exit_code == 0 and Path(result.report).exists() and len(prices) == len(LIVE)
    assert prices["price"].between(0.3 * prices["list_price"] - 1e-9, prices["current_price"]).all()
    assert (prices["price"] < prices["current_price"]).any()
    assert prices["belief"].between(prices["belief_low"], prices["belief_high"]).all()
    paths = read(tmp_path, "paths", "seasonal").rename(columns={"expected_price": "price"})
    assert MARKET.true_revenue(paths) > MARKET.true_revenue(
        paths.drop(columns="price").merge(prices[PAIR].assign(price=prices["current_price"]))
    )
    assert ((prices["waiting_cost"] > 0) == (prices["price"] != prices["current_price"])).all()
    over_holding = (prices["expected_income"] - prices["current_income"]).sum()
    assert prices["waiting_cost"].sum() < 0.1 * over_holding
    total = read(tmp_path, "gain_totals", "seasonal").query("category.isna()").iloc[0]
    assert 0 < total["gain_low"] < total["gain"] < total["gain_high"] < 0.5 * over_holding
    assert total["gain"] + total["baseline_income"] == pytest.approx(
        prices["expected_income"].sum(), rel=0.02
    )
    assert total["evidence"] == "observed" and "20%, 35%, 50% off" in total["baseline"]
    assert result.figures[0].label == "Against an ordinary markdown rule"
    assert_engines_agree(request, prices, PAIR)


def test_a_rerun_of_one_location_counts_no_sale_twice_and_keeps_the_others_evidence(embedded, tmp_path):
    _, whole = price(embedded, tmp_path)
    totals = read(tmp_path, "gain_totals", "seasonal").drop(columns="run_id")
    location = whole["location_id"][0]
    future = HISTORY[HISTORY["period_starts_on"] == HISTORY["period_starts_on"].max()].assign(
        period_starts_on=TODAY, units=999
    )
    tables = TABLES | {"history": pd.concat([HISTORY, future])}
    result, again = price(embedded, tmp_path, tables, stage="optimize", only={"location_id": location})
    assert set(again["location_id"][again["run_id"] == result.run_id]) == {location}
    pd.testing.assert_frame_equal(whole.drop(columns="run_id"), again.drop(columns="run_id"))
    restated = read(tmp_path, "gain_totals", "seasonal").drop(columns="run_id")
    pd.testing.assert_frame_equal(
        *(rows.sort_values("category", ignore_index=True) for rows in (totals, restated))
    )


def test_a_first_season_holds_until_a_prior_is_configured(embedded, tmp_path):
    tables = {"items": LIVE, "history": HISTORY[HISTORY["item_id"].isin(LIVE["item_id"])]}
    result, prices = price(embedded, tmp_path, tables)
    assert (
        set(result.partitions["optimize"]) == {"held"} and (prices["price"] == prices["current_price"]).all()
    )
    result, prices = price(
        embedded,
        tmp_path,
        tables,
        config={"model": {"prior": {"elasticity": 2.5}}, "rules": {"one_price": True}},
    )
    assert set(result.partitions["optimize"]) == {"solved"}
    assert prices.query("on_hand > 0").groupby("item_id")["price"].nunique().max() == 1


def test_stale_history_holds_rather_than_undo_a_cut_that_it_cannot_see(embedded, tmp_path):
    stale = HISTORY[HISTORY["period_starts_on"] < TODAY - pd.Timedelta(weeks=1)]
    _, prices = price(embedded, tmp_path, TABLES | {"history": stale})
    assert prices.query("on_hand > 0")["reason"].str.contains("today's price is unknown").all()


def test_periods_of_another_length_are_refused(embedded, tmp_path):
    with pytest.raises(InputError, match=r"steps of 7 days, but model\.period_days is 1"):
        price(embedded, tmp_path, config={"model": {"period_days": 1}})


def test_the_backtest_shows_learning_beating_no_learning(embedded):
    scores = shelfwise_jobs.backtest("seasonal", TABLES, as_of=TODAY, spark=embedded)
    errors = scores.query("segment == 'all' and metric == 'wmape'").set_index("method")["value"]
    assert errors["learning"] < errors["no_learning"]


@pytest.mark.parametrize(
    "rules", [{}, {"max_changes": 1}, {"min_periods_between_changes": 4}, {"one_price": True}], ids=str
)
def test_a_reviewer_is_offered_the_prices_that_the_rules_allow(embedded, tmp_path, rules):
    item = LIVE["item_id"].iloc[0]
    own = HISTORY[HISTORY["item_id"] == item]
    latest = own.index[own["period_starts_on"] == own["period_starts_on"].max()]
    history, items = HISTORY.copy(), ITEMS.assign(min_price=float("nan"))
    history.loc[latest, "price"] = round(0.9 * own["price"].min(), 2)
    items.loc[LIVE.index[0], "min_price"] = 0.6 * LIVE["list_price"].iloc[0]
    tables = TABLES | {"history": history, "items": items}
    _, prices = price(embedded, tmp_path, tables, only={"item_id": item}, config={"rules": rules})
    what_if = WhatIf(tmp_path, "seasonal", prices)
    place, offered = prices["location_id"].iloc[-1], what_if.choices[-1]
    assert (len(offered) == 1) == (bool(rules) and "one_price" not in rules)
    for choice in offered:
        assert not what_if.revalue(what_if.followed([{"location_id": place, "price": choice}])).broken
