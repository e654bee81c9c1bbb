"""Targets over several groups: in a run, in a rerun of one group, and in review."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import InputError, RuleBroken
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.agreement import assert_engines_agree
from tests.jobs.clearance.shop import SEASON, TABLES, plan
from tests.jobs.toy import read

SOLD = TABLES["daily"].merge(TABLES["articles"]).query("date >= '2026-01-05'")
TAXED = {"tax": {"rate": 0.25}}


def targets(*rows):
    return {"targets": pd.DataFrame(rows, columns=["kind", "limit", "product_group", "name"])}


def budget(limit):
    return targets(("markdown_budget", limit, None, None))


def spend(prices, tax=0.0):
    """So far and planned, from the inputs and the prices alone."""
    so_far = SOLD["units"] @ (SOLD["regular_price"] - SOLD["price"])
    return (so_far + prices["expected_units"] @ (prices["regular_price"] - prices["price"])) / (1 + tax)


def results(warehouse):
    return read(warehouse, "target_results", "clearance").set_index("target")


def test_a_budget_is_kept_with_its_worth_its_bound_and_its_chart(engine, tmp_path, request):
    result, prices = plan(engine.spark, tmp_path, budget(76_000), config=TAXED)
    [row] = results(tmp_path).itertuples()
    assert 0.99 * 76_000 < spend(prices, 0.25) == pytest.approx(row.expected) and row.expected <= 76_000
    assert row.income == pytest.approx(prices["expected_income"].sum()) and not result.warnings
    assert row.income <= row.income_bound < min(1.005 * row.income, row.unlimited_income) and row.worth > 0
    assert "Income against markdown_budget of everything" in Path(result.report).read_text()
    assert_engines_agree(request, prices, ["article_id", "week"])


def test_a_rerun_of_one_group_and_overrides_keep_to_the_budget(embedded, tmp_path):
    only = {"only": {"product_group": "shirts"}, "stage": "optimize"}
    _, free = plan(embedded, tmp_path)
    limit = 0.9 * spend(free)
    with pytest.raises(InputError, match="Run without --only first"):
        plan(embedded, tmp_path, budget(limit), **only)
    _, first = plan(embedded, tmp_path, budget(limit), stage="optimize")
    _, prices = plan(embedded, tmp_path, budget(1.02 * limit), **only)
    others = prices["product_group"] != "shirts"
    assert limit < spend(prices) <= 1.02 * limit and prices["price"][others].equals(first["price"][others])
    with pytest.raises(InputError, match="were made under targets"):
        plan(embedded, tmp_path, targets(("closing_stock", 1e6, "shirts", None)), **only)

    own = dict(list(prices.groupby("product_group")))
    assert not WhatIf(tmp_path, "clearance", own["knitwear"]).revalue([]).broken
    again = WhatIf(tmp_path, "clearance", own["knitwear"]).reoptimise([]).lines
    assert np.allclose(again["price"], own["knitwear"]["price"])

    # The budget leaves room for any one group's deeper cut, and not for all three.
    deeper = {
        name: rows.query("week == 5")[["article_id", "week"]].assign(price=4.99).to_dict("records")
        for name, rows in free.groupby("product_group")
    }
    _, free = plan(embedded, tmp_path, budget(1e9), stage="optimize")
    extra = [
        spend(WhatIf(tmp_path, "clearance", rows).revalue(deeper[name]).lines) - spend(rows)
        for name, rows in free.groupby("product_group")
    ]
    plan(embedded, tmp_path, budget(spend(free) + (max(extra) + sum(extra)) / 2), stage="optimize")
    store = ReviewStore(tmp_path)
    rows = store.worklist(job="clearance")["rows"]
    store.decide(rows[:1], "override", "test", changes=deeper[rows[0]["key"]["product_group"]])
    with pytest.raises(RuleBroken, match="markdown_budget of everything"):
        for row in rows[1:]:
            store.decide([row], "override", "test", changes=deeper[row["key"]["product_group"]])

    plan(embedded, tmp_path, stage="optimize")
    assert results(tmp_path).empty


def test_named_sets_margins_and_a_target_out_of_reach(embedded, tmp_path):
    _, free = plan(embedded, tmp_path)
    tops = free[free["product_group"] != "trousers"]
    left = tops.query("week == 5").eval("stock - expected_units").sum()
    given = targets(
        ("closing_stock", 0.8 * left, "shirts", "tops"),
        ("closing_stock", 0.8 * left, "knitwear", "tops"),
        ("margin", 0.95, "trousers", None),
    )
    result, prices = plan(embedded, tmp_path, given, stage="optimize")
    assert (
        prices.query("week == 5 and product_group != 'trousers'").eval("stock - expected_units").sum()
        <= 0.8 * left
    )
    trousers, past = prices.query("product_group == 'trousers'"), SOLD.query("product_group == 'trousers'")
    margin = (trousers["expected_margin"].sum() + past["units"] @ (past["price"] - past["unit_cost"])) / (
        trousers["expected_revenue"].sum() + past["units"] @ past["price"]
    )
    assert results(tmp_path)["shortfall"].to_dict() == pytest.approx(
        {"tops": 0, "margin of trousers": 0.95 - margin}
    )
    assert f"out of reach by {0.95 - margin:.1%}" in " ".join(result.warnings)


def test_a_control_arm_counts_at_today_s_prices(embedded, tmp_path):
    arms = pd.DataFrame(
        {"country": "BE", "product_group": ["shirts", "knitwear"], "arm": ["control", "treatment"]}
    )
    _, free = plan(embedded, tmp_path, {"assignment": arms})
    _, prices = plan(embedded, tmp_path, {"assignment": arms} | budget(0.93 * spend(free)), stage="optimize")
    assert results(tmp_path)["expected"].item() == pytest.approx(spend(prices)) and spend(
        prices
    ) <= 0.93 * spend(free)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            targets(("markdown_budget", 1, "shirt", None)),
            'targets: column "product_group" has "shirt".*"shirts"',
        ),
        (targets(("sell_through", 85, None, None)), 'column "limit".*above 1, where a share'),
        (targets(("budget", 1, None, None)), 'column "kind"'),
        (
            targets(("closing_stock", 1, None, None), ("closing_stock", 2, None, None)),
            'column "limit" differs',
        ),
        (
            targets(("margin", 0.3, None, None)) | {"articles": TABLES["articles"].drop(columns="unit_cost")},
            "unit_cost",
        ),
    ],
)
def test_a_target_that_cannot_be_meant_is_refused(embedded, tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        plan(embedded, tmp_path, changes)


def test_signs_go_by_a_promotion_just_before_the_clearance(embedded, tmp_path):
    daily, (promoted, plain) = TABLES["daily"].copy(), SEASON.article_ids[4::5][:2]
    daily.loc[
        (daily["article_id"] == promoted) & daily["date"].between("2025-12-27", "2025-12-29"), "price"
    ] = 44.99
    settings = {"prior_price": {"on_signs": True}, "rules": {"locked_weeks": {promoted: {3: 19.99}}}}
    _, prices = plan(embedded, tmp_path, {"daily": daily}, config=settings)
    line, today = prices.set_index(["article_id", "week"]).loc, SEASON.shelves.price[4]
    assert (
        line[promoted, 3]["price"] == 19.99 < line[promoted, 2]["price"] == line[promoted, 3]["prior_price"]
    )
    assert f"{int(100 - 1999 / line[promoted, 2]['price'])}% off" in line[promoted, 3]["reason"]
    assert line[promoted, 2]["prior_price"] == (44.99 if line[promoted, 2]["price"] == today else today)

    settings["prior_price"]["progressive"] = ["BE"]
    _, prices = plan(embedded, tmp_path, {"daily": daily}, config=settings, stage="optimize")
    assert prices.groupby("article_id")["prior_price"].unique()[[promoted, plain]].tolist() == [
        [44.99],
        [49.99],
    ]
    signs = read(tmp_path, "categories", "clearance").set_index(["product_group", "week", "price"])
    sign = prices.query("product_group == 'knitwear' and week == 3 and price == 19.99")
    assert signs.at[("knitwear", 3, 19.99), "least_off"] == pytest.approx(
        1 - 19.99 / sign["prior_price"].min()
    )

    result, prices = plan(
        embedded, tmp_path / "short", {"daily": daily[daily["date"] >= "2025-12-24"]}, config=settings
    )
    assert prices[["prior_price", "share_off"]].isna().all(axis=None) and "no prior_price" in " ".join(
        result.warnings
    )
    assert not prices["reason"].str.contains("% off").any()
