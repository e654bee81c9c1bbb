"""The job on a category whose products share shoppers, with each of the optional inputs."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise.omnichannel.habits import simulate_habits
from shelfwise_jobs.review.what_if.valuation import WhatIf
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read
from tests.libs.omnichannel.attainable import attainable_gain

MARKET = simulate_habits(["shared_shoppers", "promotions", "empty_shelves"], 7, products=4, zones=3)
TABLES, TODAY = MARKET.tables, pd.Timestamp(MARKET.as_of)
CELL = ["product_id", "zone_id", "channel"]
FREE = {"min_volume": None, "max_mean_price": None}
FEED = pd.DataFrame({"product_id": ["P0001"], "competitor": "rival", "date": TODAY, "price": 30.0})


def price(spark, warehouse, tables=TABLES, rules=None, config=None, **options):
    config = {"rules": FREE | (rules or {})} | (config or {})
    result = shelfwise_jobs.run(
        "omnichannel", tables, warehouse=warehouse, as_of=MARKET.as_of, spark=spark, config=config, **options
    )
    return result, read(warehouse, "prices", "omnichannel").sort_values(CELL, ignore_index=True)


def moved(prices):
    return prices[prices["price"] != prices["current_price"]]


def test_a_category_earns_most_of_what_it_could_and_its_tables_agree(engine, tmp_path, request):
    market = simulate_habits(["shared_shoppers", "promotions", "empty_shelves"], 7)
    planned = pd.DataFrame(
        {"product_id": ["P0002"], "starts_on": TODAY, "ends_on": TODAY + timedelta(6), "promo_flyer": 1}
    )
    today = pd.DataFrame({"product_id": ["P0003"], "channel": "online", "price": market.today[2, 0, 0]})
    tables = market.tables | {"promotions": planned, "competitor_prices": FEED, "current_prices": today}
    result, prices = price(engine.spark, tmp_path, shuffled(tables, engine), config={"tax": {"rate": 0.01}})
    gains, totals = (read(tmp_path, name, "omnichannel") for name in ("gains", "gain_totals"))
    by_line = (prices["expected_profit"] - prices["current_profit"]).groupby(prices["product_id"]).sum()
    assert np.allclose(gains.set_index("product_id")["gain"][by_line.index], by_line, atol=0.01)
    assert len(totals) == 2 and np.allclose(totals["gain"], by_line.sum(), atol=0.01)
    assert (
        (totals["gain_low"] > 0)
        & (totals["gain_low"] < totals["gain"])
        & (totals["gain"] < totals["gain_high"])
    ).all()
    assert market.true_gain(prices) > 0.5 * attainable_gain(market)
    assert (abs(prices["price"] / prices["current_price"] - 1) <= 0.15).all() and not result.warnings
    assert prices["reason"].str.contains("for the sake of other products").any()
    assert_engines_agree(request, prices, CELL)


def test_only_one_product_is_priced_with_its_category_in_view(embedded, tmp_path):
    _, whole = price(embedded, tmp_path)
    before = read(tmp_path, "gain_totals", "omnichannel")["gain"].max()
    for stage in ("all", "optimize"):
        result, prices = price(embedded, tmp_path, only={"product_id": "P0002"}, stage=stage)
        assert result.partitions["optimize"] == {"solved": 1}
        assert set(prices.loc[prices["run_id"] == result.run_id, "product_id"]) == {"P0002"}
        assert prices["price"].equals(whole["price"]) and np.allclose(
            prices["expected_profit"], whole["expected_profit"]
        )
        assert read(tmp_path, "gain_totals", "omnichannel")["gain"].tolist() == pytest.approx([before] * 2)


def test_without_categories_nothing_is_cut_where_shoppers_are_shared(embedded, tmp_path):
    result, prices = price(embedded, tmp_path, MARKET.bare_tables)
    assert (prices["price"] >= prices["current_price"]).all() and "few or none are cut" in " ".join(
        result.warnings
    )
    assert "stands alone" in " ".join(result.notes) and "temporary cuts" in " ".join(result.notes)
    _, cut = price(
        embedded, tmp_path, MARKET.bare_tables, config={"cut_without_categories": True}, stage="optimize"
    )
    assert MARKET.true_gain(cut) < 0 <= MARKET.true_gain(prices)


def test_online_follows_a_fresh_feed_with_store_prices_as_they_stand(embedded, tmp_path):
    price(embedded, tmp_path, stage="all")
    online, store = MARKET.today[0, 0]
    standing = pd.DataFrame(
        {"product_id": ["P0001"], "channel": "store", "zone_id": "Z01", "price": store + 1}
    )
    rules = {
        "fixed_channels": ["store"],
        "competitor_bounds": [{"channels": ["online"], "at_most": 1}],
        "beyond_range_seen": 0.1,
    }
    for age, bound in ((0, True), (40, False)):
        feed = FEED.assign(price=online - 1, date=TODAY - timedelta(age))
        result, prices = price(
            embedded,
            tmp_path,
            TABLES | {"competitor_prices": feed, "current_prices": standing},
            rules,
            stage="optimize",
        )
        own = prices.set_index(CELL)["price"]["P0001", "Z01"]
        assert own["store"] == pytest.approx(store + 1) and (own["online"] <= online - 1) == bound
        assert ("expired" in " ".join(result.warnings)) != bound


def test_a_planned_promotion_enters_the_forecast(embedded, tmp_path):
    _, plain = price(embedded, tmp_path)
    cut = round(0.75 * MARKET.today[0].mean(), 2)
    planned = pd.DataFrame(
        {
            "product_id": ["P0001"],
            "starts_on": TODAY + timedelta(7),
            "ends_on": TODAY + timedelta(20),
            "price": cut,
            "promo_flyer": 1,
        }
    )
    _, promoted = price(embedded, tmp_path, TABLES | {"promotions": planned}, stage="optimize")
    lift = (
        promoted.groupby("product_id")["current_units"].sum()
        / plain.groupby("product_id")["current_units"].sum()
    )
    assert 1.15 < lift["P0001"] < 1.8 and promoted["current_price"].equals(plain["current_price"])


def test_the_limit_on_changes_spans_categories_and_overrides_match_on_one(embedded, tmp_path):
    tables = TABLES | {"products": TABLES["products"].assign(category=["a", "a", "b", "b"])}
    _, prices = price(embedded, tmp_path, tables, {"max_changes": 3})
    changes = moved(prices).assign(zone_id=lambda rows: rows["zone_id"].where(rows["channel"] == "store"))
    assert len(changes[CELL].drop_duplicates()) == 3
    frozen = {"overrides": [{"where": {"category": "a"}, "rules": {"max_step": 0}}]}
    assert set(moved(price(embedded, tmp_path, tables, config=frozen, stage="optimize")[1])["category"]) == {
        "b"
    }


def test_the_limit_on_changes_moves_a_family_whole(embedded, tmp_path):
    market = simulate_habits(["slow_shocks"], 7, products=4, zones=2)
    products = market.tables["products"].assign(category=["a", "a", "b", "b"], family=["a", "a", "b", "b"])
    today = products[["product_id"]].merge(pd.DataFrame({"channel": ["store", "online"]}), how="cross")
    tables = market.tables | {
        "products": products,
        "current_prices": today.assign(
            price=np.repeat((0.7 * market.today.reshape(2, -1).mean(1)).round() - 0.01, 4)
        ),
    }
    rules = {"max_changes": 3, "beyond_range_seen": 0.9}
    result, prices = price(embedded, tmp_path, tables, rules)
    changes = moved(prices).assign(zone_id=lambda rows: rows["zone_id"].where(rows["channel"] == "store"))
    assert len(changes[CELL].drop_duplicates()) == 2 and changes["category"].nunique() == 1
    assert "makes 2 of the 3" in " ".join(result.notes)


def test_a_floor_is_met_under_the_default_rules_and_its_loss_is_warned_of(embedded, tmp_path):
    floors = 3 * MARKET.today.max((1, 2)).round()
    tables = TABLES | {"products": TABLES["products"].assign(min_price=floors)}
    result, prices = price(embedded, tmp_path, tables, {"min_volume": 1, "max_mean_price": 1})
    assert np.allclose(prices.groupby("product_id")["price"].max(), floors + 0.99)
    assert "1 categories are expected to earn less" in " ".join(result.warnings)


def test_tiers_and_floors_hold_in_the_run_and_in_a_what_if(embedded, tmp_path):
    order = np.argsort(MARKET.today.mean((1, 2)))
    good, best = (f"P{at + 1:04d}" for at in order[[0, -1]])
    products = TABLES["products"].assign(
        tier=lambda rows: rows["product_id"].map({good: "Good", best: "best"})
    )
    products["max_price"] = np.where(products["product_id"] == best, MARKET.today[order[-1]].max(), np.nan)
    _, prices = price(embedded, tmp_path, TABLES | {"products": products}, {"max_step": None})
    assert prices.query("product_id == @best")["price"].max() <= products["max_price"].max()
    lines = prices[prices["product_id"] == good].reset_index(drop=True)
    what_if = WhatIf(tmp_path, "omnichannel", lines)
    same = what_if.revalue([])
    assert not same.broken and np.allclose(same.lines["expected_profit"], lines["expected_profit"], atol=0.01)
    assert what_if.reoptimise([]).lines["price"].equals(lines["price"])
    dear = what_if.revalue([{"zone_id": "Z01", "channel": "store", "price": 99.99}])
    assert "relatives" in {broken.rule for broken in dear.broken}


def test_a_control_product_and_one_with_no_model_leave_the_others_priced(embedded, tmp_path):
    sales = TABLES["sales"]
    young = sales[(sales["product_id"] != "P0004") | (sales["date"] >= TODAY - timedelta(21))]
    arms = pd.DataFrame({"product_id": ["P0001", "P0002"], "arm": ["control", "treatment"]})
    result, prices = price(embedded, tmp_path, TABLES | {"sales": young, "assignment": arms})
    assert result.partitions["optimize"] == {"solved": 3, "held": 1}
    assert set(moved(prices)["product_id"]) == {"P0002", "P0003"}
    control = prices[prices["arm"] == "control"]
    assert (control["recommended_price"] != control["price"]).any()
    assert set(control["cluster_id"]) == {"P0001"} and any(
        "only a part of category" in w for w in result.warnings
    )


def test_discounts_on_large_orders_and_empty_days_leave_the_ticket_price(embedded, tmp_path):
    rng, days = np.random.default_rng(0), pd.date_range(end=TODAY - timedelta(1), periods=210).repeat(8)
    units = np.where(rng.random(len(days)) < 0.15, rng.integers(10, 30, len(days)), 1)
    sales = pd.DataFrame(
        {"product_id": "A", "channel": "online", "date": days, "units": units, "in_stock": 1.0}
    )
    sales["price"] = np.where(units > 1, 16.5, 19.99)
    sales.loc[400:480, ["units", "price", "in_stock"]] = 0, np.nan, 0
    costs = pd.DataFrame({"product_id": ["A"], "unit_cost": 8.0})
    _, prices = price(embedded, tmp_path, {"sales": sales, "costs": costs})
    assert prices[["current_price", "price"]].to_numpy().tolist() == [[19.99, 19.99]]


def test_the_backtest_names_its_windows_and_has_boosting(embedded):
    config = {"model": {"backtest_windows": 2}}
    scores = shelfwise_jobs.backtest("omnichannel", TABLES, as_of=MARKET.as_of, config=config, spark=embedded)
    errors = scores.query("metric == 'wmape'").pivot(index="segment", columns="method", values="value")
    last = f"{MARKET.as_of - timedelta(56)} to {MARKET.as_of - timedelta(1)}"
    assert len(errors) == 4 and errors.loc[last, "attraction"] < errors.loc[last, ["boosting", "naive"]].min()


@pytest.mark.parametrize(
    ("table", "rows", "message"),
    [
        ("products", TABLES["products"].assign(tier="premium"), "not good, better, best or a number"),
        ("products", TABLES["products"].assign(min_price=30, max_price=20), "above their max_price"),
        ("products", TABLES["products"].assign(family="F", category=list("aabb")), "not of one category"),
        ("products", TABLES["products"][["product_id"]].assign(family="F"), "not of one category"),
        ("products", TABLES["products"][["product_id"]].assign(pack_size=[1, 1, 2, 2]), "pack_order"),
        ("products", TABLES["products"][["product_id"]].assign(tier=list("1122")), "tier_order"),
        (
            "promotions",
            pd.DataFrame({"product_id": ["P0001"], "starts_on": TODAY, "ends_on": TODAY - timedelta(1)}),
            "end before they start",
        ),
        (
            "current_prices",
            pd.DataFrame({"product_id": ["P0001"], "channel": "Online", "price": 30}),
            "online",
        ),
        ("sales", TABLES["sales"].assign(in_stock=lambda rows: 100 * rows["in_stock"]), "in_stock"),
    ],
)
def test_bad_optional_input_is_refused_by_name(embedded, tmp_path, table, rows, message):
    with pytest.raises(InputError, match=f"(?s){table}.*{message}"):
        price(embedded, tmp_path, TABLES | {table: rows})


def test_one_product_s_gain_counts_what_its_category_gains_by_it(embedded, tmp_path):
    _, prices = price(embedded, tmp_path, only={"product_id": "P0002"})
    promised, own = (
        read(tmp_path, "gain_totals", "omnichannel")["gain"].iloc[0],
        (prices["expected_profit"] - prices["current_profit"]).sum(),
    )
    assert promised > 0 > own
    price(embedded, tmp_path, only={"product_id": ["P0001", "P0003", "P0004"]})
    in_two_runs = read(tmp_path, "gain_totals", "omnichannel")["gain"].iloc[0]
    price(embedded, tmp_path)
    assert in_two_runs == pytest.approx(
        read(tmp_path, "gain_totals", "omnichannel")["gain"].iloc[0], rel=0.05
    )


def test_a_promotion_over_the_whole_horizon_holds_the_regular_price(embedded, tmp_path):
    planned = pd.DataFrame({"product_id": ["P0001"], "starts_on": TODAY, "ends_on": TODAY + timedelta(90)})
    _, prices = price(embedded, tmp_path, TABLES | {"promotions": planned})
    assert set(moved(prices)["product_id"]) == {"P0002", "P0003", "P0004"}


def test_a_stored_model_is_not_used_outside_the_category_that_it_was_fitted_in(embedded, tmp_path):
    price(embedded, tmp_path)
    result, prices = price(embedded, tmp_path, MARKET.bare_tables, stage="optimize")
    assert result.partitions["optimize"] == {"held": 4} and prices["reason"].str.contains("Fit again").all()
