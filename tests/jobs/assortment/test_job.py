from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.assortment.market import simulate_market
from shelfwise.errors import InputError
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

CHAIN = simulate_market(categories=2, products=6, stores=4)
TABLES = CHAIN.tables
FIRST, SECOND = CHAIN.tastes


def plan(spark, warehouse, tables=TABLES, **options):
    result = shelfwise_jobs.run(
        "assortment", tables, warehouse=warehouse, as_of=CHAIN.as_of, spark=spark, **options
    )
    return result, read(warehouse, "allocation", "assortment")


def assert_within_limits(allocation, tables):
    sent = allocation.groupby("product_id")["units"].sum()
    supply = tables["supply"].set_index("product_id")["units"]
    assert (sent.reindex(supply.index, fill_value=0) <= supply).all()
    lines = allocation[["store_id", "product_id", "units"]].merge(tables["products"])
    for budget in tables["budgets"].to_dict("records"):
        covered = np.all([lines[c] == v for c, v in budget.items() if c != "budget" and pd.notna(v)], axis=0)
        assert (lines["units"] * lines["unit_cost"].fillna(lines["price"]))[covered].sum() <= budget[
            "budget"
        ] + 1e-6


def test_a_chain_is_planned_within_every_rule(engine, tmp_path, request):
    must, never = CHAIN.tastes[FIRST].product_ids[:2]
    rules = {"max_range": 4, "min_display": 3, "must_carry": [must], "never_carry": [never]}
    config = {
        "rules": rules,
        "overrides": [{"where": {"store_id": CHAIN.store_ids[0]}, "rules": {"max_range": 2}}],
    }
    result, allocation = plan(engine.spark, tmp_path, shuffled(TABLES, engine), config=config)
    assert result.exit_code == 0 and Path(result.report).exists()
    assert_within_limits(allocation, TABLES)
    carried = allocation.query("units > 0")
    sizes = carried.groupby(["store_id", "category"]).size()
    assert sizes.max() == 4 and sizes[CHAIN.store_ids[0]].max() == 2 and carried["units"].min() >= 3
    assert (carried["product_id"] == must).sum() == 4 and never not in set(carried["product_id"])
    shares = read(tmp_path, "substitution", "assortment").groupby("product_id")["share"].sum()
    assert np.allclose(shares, 1, atol=0.01)
    assert_engines_agree(request, allocation, ["store_id", "product_id"])


def test_stored_models_replan_one_part_within_what_the_rest_has_left(embedded, tmp_path):
    tight = TABLES | {
        "supply": TABLES["products"][["product_id"]].assign(units=150),
        "budgets": pd.DataFrame({"store_id": CHAIN.store_ids, "budget": 6000.0}),
    }
    _, whole = plan(embedded, tmp_path, tight)
    for only in ({"store_id": CHAIN.store_ids[1]}, {"category": SECOND}):
        result, allocation = plan(embedded, tmp_path, tight, stage="optimize", only=only)
        assert_within_limits(allocation, tight)
        [(column, value)] = only.items()
        assert set(allocation.loc[allocation["run_id"] == result.run_id, column]) == {value}
        assert allocation["expected_revenue"].sum() > 0.98 * whole["expected_revenue"].sum()


def test_one_categorys_till_roll_alone_is_enough_and_the_run_says_what_it_assumed(embedded, tmp_path):
    old = TABLES["products"].loc[lambda rows: rows["category"] == FIRST]
    new = old.head(2).assign(
        product_id=["like", "unknown"], like_product_id=[old["product_id"].iloc[0], None]
    )
    lines = TABLES["transactions"]
    tables = {
        "products": pd.concat([old, new]),
        "transactions": lines[lines["product_id"].isin(old["product_id"])],
    }
    result, allocation = plan(embedded, tmp_path, tables, config={"model": {"forecast_new_products": False}})
    assert "inferred from its sales" in str(result.notes) and "model.market_share" in str(result.notes)
    unknown = allocation.query("product_id == 'unknown'")
    assert len(unknown) == 4 and set(unknown["action"]) == {"hold"} and not unknown["units"].any()
    assert read(tmp_path, "demand", "assortment").query("product_id == 'like'")["demand_if_carried"].min() > 0


def test_a_thin_category_keeps_todays_range_and_a_clash_stops_only_its_store(embedded, tmp_path):
    clash = {"where": {"store_id": CHAIN.store_ids[0], "category": FIRST}, "rules": {"min_range": 99}}
    tables = {name: TABLES[name] for name in ("products", "transactions", "availability")}
    result, allocation = plan(
        embedded, tmp_path, tables, config={"model": {"min_purchases": 10**7}, "overrides": [clash]}
    )
    assert result.exit_code == 3 and CHAIN.store_ids[0] not in set(allocation["store_id"])
    assert (
        set(allocation["action"]) == {"hold"} and (allocation["units"] == allocation["current_units"]).all()
    )
    status = read(tmp_path, "status", "assortment")
    assert status.query("status == 'infeasible'")["reason"].str.contains("min_range").all()
    assert set(status["status"]) == {"held", "infeasible"}


def test_must_carry_beyond_supply_is_infeasible_only_where_it_applies(embedded, tmp_path):
    product = CHAIN.tastes[FIRST].product_ids[0]
    tables = TABLES | {"supply": pd.DataFrame({"product_id": [product], "units": [1]})}
    must = {"where": {"store_id": CHAIN.store_ids[:2]}, "rules": {"must_carry": [product]}}
    result, allocation = plan(
        embedded, tmp_path, tables, config={"overrides": [must]}, only={"category": FIRST}
    )
    assert result.exit_code == 3 and "its supply is 1" in str(result.notes)
    assert set(allocation["store_id"]) == set(CHAIN.store_ids[2:])


def test_a_rule_that_names_an_unknown_product_is_refused(embedded, tmp_path):
    with pytest.raises(InputError, match='never_carry names "P0"'):
        plan(embedded, tmp_path, config={"rules": {"never_carry": ["P0"]}})


def test_the_backtest_beats_last_periods_shares_and_scores_new_pairs(embedded):
    scores = shelfwise_jobs.backtest("assortment", TABLES, as_of=CHAIN.as_of, spark=embedded)
    errors = scores.query("metric == 'wmape'").set_index(["segment", "method"])["value"]
    assert errors["all", "shelfwise"] < errors["all", "last period's shares"]
    assert set(scores["segment"]) == {"all", "new pairs", "hidden pairs"}
