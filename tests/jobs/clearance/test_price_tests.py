"""Tests that a run sets within its budget, and that later runs find in the warehouse."""

from datetime import timedelta

import numpy as np
import pytest
from deltalake import DeltaTable

import shelfwise_jobs
from shelfwise.clearance import Rules
from shelfwise.clearance.market import LADDER, draw_seasons, market_tables
from shelfwise.clearance.planning.checker import check_plan
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

RNG = np.random.default_rng(3)
PAST, SEASON = draw_seasons(RNG, "BE", groups=3, articles=10, stores=2, length=5)
SEASON = SEASON.manually_until(2, RNG)
TODAY, HELD = SEASON.today.date(), "shirts"


def tables_of(season):
    """One group sells next to nothing, so it is held."""
    tables = market_tables([PAST, season])
    daily, articles = tables["daily"], tables["articles"].set_index("article_id")
    known = articles.loc[daily["article_id"]].reset_index(drop=True)
    kept = np.where(known["product_group"] == HELD, 0.001, 1)
    return tables | {"daily": daily.assign(units=np.random.default_rng(0).binomial(daily["units"], kept))}


def plan(spark, warehouse, tables, as_of=TODAY, budget=0.05, **options):
    config = {"explore": {"budget": budget}}
    result = shelfwise_jobs.run(
        "clearance", tables, warehouse=warehouse, as_of=as_of, spark=spark, config=config, **options
    )
    prices = read(warehouse, "prices", "clearance")
    return " ".join(result.notes), prices.sort_values(["article_id", "week"], ignore_index=True)


def test_tests_keep_the_rules_and_the_budget_and_are_found_again(engine, tmp_path, request):
    tables = tables_of(SEASON)
    notes, prices = plan(engine.spark, tmp_path, shuffled(tables, engine))
    tested = prices[prices["price_test"].notna()]
    assert "Price tests in BE" in notes and "1 on held prices" in notes
    assert set(tested["week"]) == {2} and tested["reason"].str.startswith("Price test").all()
    assert HELD in set(tested["product_group"]) - set(read(tmp_path, "gains", "clearance")["product_group"])
    for _, lines in prices.fillna({"stock": 0, "expected_units": 0}).groupby("product_group"):
        assert not check_plan(lines.drop_duplicates("article_id"), lines, LADDER, 2, Rules())
    assert_engines_agree(request, prices, ["article_id", "week"])

    first = prices[prices["week"] == 2].set_index("article_id")["price"].astype(float)
    first[tested["article_id"].iloc[:2]] -= 0.5
    charged = first.reindex(SEASON.article_ids).to_numpy()
    later = SEASON.after(np.where(np.isnan(charged), SEASON.shelves.price, charged), np.random.default_rng(0))
    notes, _ = plan(engine.spark, tmp_path, tables_of(later), TODAY + timedelta(7), stage="fit")
    assert f"The {7 * (len(tested) - 2)} that were charged" in notes
    fits = read(tmp_path, "fit_summary", "clearance").groupby("as_of")["tests"].sum()
    assert fits.tolist() == [0, (tested["product_group"].iloc[2:] != HELD).sum()]


def test_the_promise_is_against_the_stated_rule_and_a_small_budget_buys_no_test(embedded, tmp_path):
    config = {"baseline": {"one_step_above": 1.5}, "explore": {"budget": 1e-7}}
    result = shelfwise_jobs.run(
        "clearance",
        tables_of(SEASON),
        warehouse=tmp_path,
        as_of=TODAY - timedelta(7),
        spark=embedded,
        config=config,
    )
    prices, gains, totals = (read(tmp_path, name, "clearance") for name in ("prices", "gains", "gain_totals"))
    assert "the cheapest would cost" in " ".join(result.notes) and prices["price_test"].isna().all()
    assert [figure.label for figure in result.figures[:2]] == [
        "Gain over the ordinary rule",
        "Cost of waiting a week",
    ]
    total = totals[totals["country"].isna()].iloc[0]
    assert "over 1.5 times" in total["baseline"] and total["evidence"] == "observed"
    assert (
        total["gain_low"] < total["gain"] == pytest.approx(gains["gain"].sum())
        and total["gain"] < total["gain_high"]
    )
    assert (
        0 < prices["waiting_cost"].sum() < 0.5 * (prices["expected_income"] - prices["current_income"]).sum()
    )
    assert not prices["waiting_cost"][prices["week"] > 1].any()


def test_a_group_that_ignores_its_test_does_not_hide_among_those_that_charge_theirs(embedded, tmp_path):
    _, prices = plan(embedded, tmp_path, tables_of(SEASON), budget=0.2)
    first = prices[prices["week"] == 2].set_index("article_id")
    tested = first[first["price_test"].notna()]
    ignoring = tested[tested["price"] != tested["current_price"]]["product_group"].iloc[0]
    charged = first["price"].mask(first["product_group"] == ignoring, first["current_price"]).astype(float)
    charged = charged.reindex(SEASON.article_ids).to_numpy()
    later = SEASON.after(np.where(np.isnan(charged), SEASON.shelves.price, charged), np.random.default_rng(0))
    notes, _ = plan(embedded, tmp_path, tables_of(later), TODAY + timedelta(7), stage="fit")
    others = (tested["product_group"] != ignoring).sum()
    assert (
        others
        and f"The {7 * others} that were charged" in notes
        and f"price tests in BE / {ignoring}," in notes
    )


def test_a_point_forecast_is_that_of_a_model_with_no_stored_doubt(embedded, tmp_path):
    def planned(**options):
        shelfwise_jobs.run(
            "clearance", tables_of(SEASON), warehouse=tmp_path, as_of=TODAY, spark=embedded, **options
        )
        return (
            read(tmp_path, "prices", "clearance")
            .sort_values(["article_id", "week"])["expected_units"]
            .to_numpy()
        )

    averaged, point = planned(), planned(stage="optimize", config={"model": {"forecast": "point"}})
    DeltaTable(f"{tmp_path}/clearance/fit_summary").update({"evidence": "NULL"})
    assert planned(stage="optimize") == pytest.approx(point, nan_ok=True)
    assert averaged != pytest.approx(point, rel=0.01, nan_ok=True)
