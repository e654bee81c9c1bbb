"""The job with every optional input, on a chain whose true demand is known."""

import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.assortment.habits import CATEGORY, simulate_habits
from shelfwise.errors import InputError, ShelfwiseError
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

CHAIN = simulate_habits(3, products=8, stores=3, new_share=0.25)
TABLES, STORES = CHAIN.tables, list(CHAIN.customers)
PRODUCTS = TABLES["products"].query("category == @CATEGORY")
IDS, BRAND = list(PRODUCTS["product_id"]), PRODUCTS["brand"].mode()[0]


def plan(spark, warehouse, tables=TABLES, **options):
    result = shelfwise_jobs.run(
        "assortment", tables, warehouse=warehouse, as_of=CHAIN.as_of, spark=spark, **options
    )
    return result, read(warehouse, "allocation", "assortment")


def test_packs_space_costs_and_chain_budgets_hold_and_are_named(engine, tmp_path, request):
    chain = pd.DataFrame(
        {"budget": TABLES["budgets"]["budget"].sum() * np.array([0.7, 0.2]), "brand": [None, BRAND]}
    )
    tables = TABLES | {
        "products": TABLES["products"].assign(
            case_pack=6, space=lambda rows: 1 + rows.index % 2, name=lambda rows: "No. " + rows["product_id"]
        ),
        "budgets": pd.concat([TABLES["budgets"][:1], chain]),
        "shelf_space": pd.DataFrame({"store_id": STORES[:2], "category": CATEGORY, "capacity": 4.0}),
        "store_costs": pd.DataFrame(
            {"store_id": STORES[2], "product_id": IDS, "unit_cost": PRODUCTS["unit_cost"] + 1}
        ),
        "seasonality": pd.DataFrame(
            {
                "category": CATEGORY,
                "week_starts_on": pd.date_range(CHAIN.as_of, periods=13, freq="7D"),
                "index": 1.1,
            }
        ),
    }
    result, allocation = plan(engine.spark, tmp_path, shuffled(tables, engine))
    lines = allocation.merge(tables["products"][["product_id", "space", "unit_cost"]]).query("units > 0")
    assert result.exit_code == 0 and not (lines["units"] % 6).any()
    assert lines.groupby("store_id")["space"].sum()[STORES[:2]].max() <= 4
    assert np.allclose(
        lines["spend"], lines["units"] * (lines["unit_cost"] + (lines["store_id"] == STORES[2]))
    )
    spent = np.array([lines["spend"].sum(), lines.loc[lines["brand"] == BRAND, "spend"].sum()])
    assert (spent <= chain["budget"]).all() and (spent / chain["budget"]).max() > 0.95
    reasons = " ".join(allocation["reason"])
    assert "the chain budget" in reasons and "the shelf space of 4" in reasons and "(units: No. P" in reasons

    gains, totals = (read(tmp_path, name, "assortment") for name in ("gains", "gain_totals"))
    total = totals[totals["category"].isna()].iloc[0]
    by_line = (allocation["expected_revenue"] - allocation["current_revenue"]).sum()
    assert len(gains) == 3 and total["gain"] == pytest.approx(by_line, abs=0.5)
    assert total["gain_low"] < total["gain"] < total["gain_high"] and total["spend"] == pytest.approx(
        spent[0], abs=0.1
    )
    assert total["baseline_spend"] <= chain["budget"][0]
    assert_engines_agree(request, allocation, ["store_id", "product_id"])

    what_if = WhatIf(tmp_path, "assortment", allocation.query("store_id == @STORES[2]"))
    product = what_if.lines.nlargest(1, "units").iloc[0]
    assert not what_if.revalue([]).broken
    broken = what_if.revalue(
        [{"product_id": product["product_id"], "units": 3 * product["units"] + 1}]
    ).broken
    assert {"case_pack", "chain_budget"} <= {each.rule for each in broken}


def test_changes_are_limited_and_a_what_if_can_change_a_budget(embedded, tmp_path):
    _, allocation = plan(embedded, tmp_path)
    what_if = WhatIf(tmp_path, "assortment", allocation.query("store_id == @STORES[0]"))
    budget = TABLES["budgets"]["budget"][0]
    assert what_if.reoptimise([], {"store_budget": budget / 2}).lines["spend"].sum() == pytest.approx(
        budget / 2, rel=0.02
    )
    assert what_if.reoptimise([], {"store_budget": 2 * budget}).lines["spend"].sum() > 1.05 * budget
    without = what_if.reoptimise([], {"budgets": f"[{{brand: {BRAND}, budget: 0}}]"}).lines
    assert not without["units"][
        without["product_id"].isin(PRODUCTS.query("brand == @BRAND")["product_id"])
    ].any()

    def changes(rows):
        return rows["action"].isin(["introduce", "drop"]).groupby(rows["store_id"]).sum().max()

    _, limited = plan(embedded, tmp_path, stage="optimize", config={"rules": {"max_changes": 1}})
    assert changes(limited) == 1 < changes(allocation)
    tables = {name: rows for name, rows in TABLES.items() if name != "budgets"}
    _, allocation = plan(embedded, tmp_path, tables, stage="optimize")
    new = allocation[allocation["product_id"].isin(IDS[6:])]
    assert len(new) and new["reason"].str.contains("the products most like it").all()
    assert new["units"].sum() <= 1.05 * new["expected_demand"].sum()
    total = read(tmp_path, "gain_totals", "assortment").iloc[0]
    assert total["spend"] > total["baseline_spend"] and total["gain_at_equal_spend"] < 0.8 * total["gain"]


def test_stores_that_need_the_same_scarce_products_all_get_a_range(embedded, tmp_path):
    supply = pd.DataFrame({"product_id": IDS, "units": [5, 5, 5, 5, 5, 5, 0, 0]})
    config = {"model": {"model": "logit"}, "rules": {"min_range": 2, "min_display": 5}}
    result, allocation = plan(embedded, tmp_path, TABLES | {"supply": supply}, config=config)
    assert result.exit_code == 0 and allocation.query("units > 0").groupby("store_id").size().tolist() == [
        2,
        2,
        2,
    ]


def test_a_rule_s_budget_is_a_whole_store_s(embedded, tmp_path):
    config = {"overrides": [{"where": {"category": CATEGORY}, "rules": {"store_budget": 5}}]}
    with pytest.raises(InputError, match="Name the category inside budgets"):
        plan(embedded, tmp_path, config=config)


def test_a_mistyped_store_and_an_index_that_lacks_the_history_are_named(embedded, tmp_path):
    weeks = pd.date_range(CHAIN.as_of, periods=13, freq="7D")
    index = pd.DataFrame({"category": CATEGORY, "week_starts_on": weeks, "index": 40.0})
    space = pd.DataFrame({"store_id": [STORES[0], "S3"], "category": CATEGORY, "capacity": 0.0})
    tables, config = TABLES | {"seasonality": index, "shelf_space": space}, {"model": {"model": "logit"}}
    result, allocation = plan(embedded, tmp_path, tables, config=config)
    warnings = " ".join(result.warnings)
    assert (
        "no transactions, such as S3" in warnings and "no index for 26 of the history's 26 weeks" in warnings
    )
    assert allocation.query("store_id == @STORES[0]")["reason"].str.contains("no shelf space").any()
    with pytest.raises(ShelfwiseError, match="8 may be a multiple or a percentage"):
        plan(embedded, tmp_path, tables | {"seasonality": index.assign(index=8.0)}, config=config)
