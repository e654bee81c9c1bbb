"""Tests that a run sets within its budget, and that later runs find in the warehouse."""

import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.seasonal import Rules, simulate_market
from shelfwise.seasonal.market import draw_demand
from shelfwise.seasonal.pricing.checker import check_prices
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.seasonal.test_job import LIVE, PAIR, TABLES, TODAY
from tests.jobs.toy import read

WEEK = pd.Timedelta(weeks=1)


def price(spark, warehouse, tables, as_of, budget, **options):
    config = {"explore": {"budget": budget}}
    result = shelfwise_jobs.run(
        "seasonal", tables, warehouse=warehouse, as_of=as_of, spark=spark, config=config, **options
    )
    prices = read(warehouse, "prices", "seasonal").loc[lambda rows: rows["as_of"] == as_of.date()]
    return " ".join(result.notes), prices.sort_values(PAIR, ignore_index=True)


def test_a_first_season_is_tested_within_the_rules_and_the_tests_are_found_again(engine, tmp_path, request):
    market = simulate_market(weeks_gone=2)
    items = market.standings()[market.tables["items"].columns].assign(category="all")
    tables = {"items": items, "history": market.tables["history"].merge(items[PAIR])}
    notes, prices = price(engine.spark, tmp_path, shuffled(tables, engine), market.as_of, 0.08)
    tested = prices[prices["price_test"].notna()]
    assert "on held prices" in notes and tested["reason"].str.startswith("Price test").all()
    assert ((prices["price"] != prices["current_price"]) == (prices["price_test"] < 0)).all()
    assert set(np.sign(tested["price_test"]).groupby(tested["item_id"]).nunique()) == {1, 2}
    assert 0.7 < len(tested) / len(prices) < 0.9
    for name, locations in market.standings().groupby("item_id"):
        assert not check_prices(locations, prices[prices["item_id"] == name], Rules())
    assert_engines_agree(request, prices, PAIR)

    charged = prices["price"].to_numpy(float) - 1.0 * prices.index.isin(tested.index[:3])
    mean = market.truth.mean((charged / items["list_price"].to_numpy())[:, None], items.index.to_numpy())[
        :, 2
    ]
    units = np.minimum(draw_demand(mean, np.random.default_rng(0)), items["on_hand"])
    week = items[[*PAIR, "on_hand"]].assign(period_starts_on=market.as_of, price=charged, units=units)
    tables = {
        "items": items.assign(on_hand=items["on_hand"] - units),
        "history": pd.concat([tables["history"], week]),
    }
    only = {"item_id": list(items["item_id"].unique()[:2])}
    notes, later = price(engine.spark, tmp_path, tables, market.as_of + WEEK, 0, only=only)
    fit = read(tmp_path, "fit_summary", "seasonal").iloc[0]
    assert fit["tests"] == len(tested) - 3 and f"The {len(tested) - 3} that were charged" in notes
    assert (fit["source"], fit["evidence"]) == ("price tests", "tested") and 1.5 < fit["elasticity"] < 5
    assert later["expected_income"].notna().all()


def test_planned_prices_are_tested_for_the_budget_with_a_new_coin_for_each_date(embedded, tmp_path):
    items = TABLES["items"].merge(LIVE[PAIR].assign(current_price=LIVE["list_price"]), how="left")
    tables, only = TABLES | {"items": items}, {"item_id": list(LIVE["item_id"].unique()[:2])}
    notes, plain = price(embedded, tmp_path, tables, TODAY, 1e-7, only=only)
    assert "the cheapest would cost" in notes and plain["price_test"].isna().all()
    _, prices = price(embedded, tmp_path, tables, TODAY, 0.2, only=only, stage="optimize")
    assert prices["price_test"].count() > 5
    assert 0 < 1 - prices["expected_income"].sum() / plain["expected_income"].sum() < 0.2
    moved = prices[prices["item_id"] == prices["item_id"][prices["price"] != plain["price"]].iloc[0]]
    revalued = WhatIf(tmp_path, "seasonal", moved).revalue([])
    assert not revalued.broken
    assert revalued.lines["expected_income"].to_numpy() == pytest.approx(moved["expected_income"].to_numpy())
    _, later = price(
        embedded, tmp_path, tables, TODAY + pd.Timedelta(days=1), 0.2, only=only, stage="optimize"
    )
    assert (later["price_test"] * prices["price_test"] < 0).any()
