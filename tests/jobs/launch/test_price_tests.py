"""Tests that a run sets within its budget, and that later runs find in the warehouse."""

import numpy as np
import pytest

import shelfwise_jobs
from shelfwise.launch import Rules, simulate_market
from shelfwise.launch.pricing.checker import check_prices
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

MARKET = simulate_market(seed=1, hidden=0.5, insight=0.3, coming=24)  # whose history shows no price response
ONLY, KEYS = {"department": "accessories"}, ["event_id", "subclass"]


def price(spark, warehouse, tables=MARKET.tables, as_of=MARKET.as_of, budget=0.01, **options):
    config = {"model": {"model": "semiparametric"}, "explore": {"budget": budget}}
    result = shelfwise_jobs.run(
        "launch", tables, warehouse=warehouse, as_of=as_of, only=ONLY, spark=spark, config=config, **options
    )
    return " ".join(result.notes), read(warehouse, "prices", "launch").sort_values(
        "style_id", ignore_index=True
    )


def test_held_prices_are_tested_within_the_rules_and_found_again(engine, tmp_path, request):
    notes, prices = price(engine.spark, tmp_path, shuffled(MARKET.tables, engine))
    tested = prices[prices["price_test"].notna()]
    assert "on held prices" in notes and tested["reason"].str.startswith("Price test").all()
    assert (tested["price_test"] > 0).any() and (tested["price_test"] < 0).any()
    assert ((prices["price"] != prices["current_price"]) == (prices["price_test"] > 0)).all()
    ways = np.sign(tested["price_test"]).groupby([tested[name] for name in KEYS]).nunique()
    assert set(ways) == {1, 2} and len(ways) < len(prices.groupby(KEYS))
    styles = MARKET.tables["offers"].merge(MARKET.tables["styles"])
    assert not check_prices(styles[styles["style_id"].isin(prices["style_id"])], prices, Rules())
    total = read(tmp_path, "gain_totals", "launch").query("department.isna()").iloc[0]
    assert total["gain"] == pytest.approx(
        (prices["expected_revenue"] - prices["current_revenue"]).sum(), abs=0.1
    )
    assert total["gain_low"] < total["gain"] < total["gain_high"] and total["evidence"] == "assumed"
    assert_engines_agree(request, prices, ["style_id"])

    charged = prices.assign(price=prices["price"] + 1.0 * prices.index.isin(tested.index[:3]))
    tables, later = MARKET.trade(charged)
    notes, _ = price(engine.spark, tmp_path, tables, later, stage="fit")
    fit = read(tmp_path, "fit_summary", "launch").sort_values("as_of")
    assert (
        fit["tests"].tolist() == [0, len(tested) - 3] and f"The {len(tested) - 3} that were charged" in notes
    )


def test_the_budget_bounds_the_tests_and_a_merchant_s_own_price_is_no_test(embedded, tmp_path):
    _, untested = price(embedded, tmp_path, budget=0)
    assert untested["price_test"].isna().all() and untested["price"].equals(untested["current_price"])
    notes, _ = price(embedded, tmp_path, budget=1e-7, stage="optimize")
    assert "the cheapest would cost" in notes
    _, prices = price(embedded, tmp_path, budget=0.2, stage="optimize")
    assert prices["price_test"].count() > 0.7 * len(prices)

    store = ReviewStore(tmp_path)
    first = prices[prices["price_test"] > 0].iloc[0]
    group = prices[(prices[KEYS] == first[KEYS]).all(axis=1)]
    own = [{"event_id": first["event_id"], "style_id": first["style_id"], "price": first["current_price"]}]
    assert (
        WhatIf(tmp_path, "launch", group).revalue(own).lines["price_test"].count()
        == group["price_test"].count() - 1
    )
    store.decide(store.worklist(job="launch", search=first["event_id"])["rows"], "approve", "test")
    assert store.approved("launch", None)[0]["price_test"].null_count < len(group)

    # A retailer that ignores the tests still charges their lower side, which is today's price.
    tables, later = MARKET.trade(untested)
    notes, _ = price(embedded, tmp_path, tables, later, stage="fit")
    assert "none counts as a test" in notes and not read(tmp_path, "fit_summary", "launch")["tests"].any()


def test_a_test_that_is_written_back_to_the_offers_moves_no_further(embedded, tmp_path):
    _, first = price(embedded, tmp_path, budget=0.2)
    offers = MARKET.tables["offers"].merge(
        first[["event_id", "style_id", "price"]], on=["event_id", "style_id"], how="left"
    )
    offers["price"] = offers.pop("price_y").fillna(offers.pop("price_x"))
    notes, again = price(embedded, tmp_path, MARKET.tables | {"offers": offers}, budget=0.2, stage="optimize")
    assert (
        f"{(first['price'] != first['current_price']).sum()} coming offers have the price that a test gave"
        in notes
    )
    columns = ["current_price", "price", "price_test"]
    assert again[columns].equals(first[columns]) and (first["price"] > first["current_price"]).any()
