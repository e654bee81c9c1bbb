from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise.omnichannel import simulate_market
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

MARKET = simulate_market(products=4)
TABLES = MARKET.tables
CELL = ["product_id", "zone_id", "channel"]


def price(spark, warehouse, tables=TABLES, as_of=MARKET.as_of, **options):
    result = shelfwise_jobs.run(
        "omnichannel", tables, warehouse=warehouse, as_of=as_of, spark=spark, **options
    )
    prices = read(warehouse, "prices", "omnichannel")
    return result, prices[prices["as_of"] == as_of].sort_values(CELL, ignore_index=True)


def test_channels_are_priced_together_within_the_rules_and_truly_earn_more(engine, tmp_path, request):
    result, prices = price(engine.spark, tmp_path, shuffled(TABLES, engine))
    assert result.exit_code == 0 and Path(result.report).exists()
    assert prices["zone_id"].nunique() == 7 and set(prices.query("zone_id == 'online-only'")["channel"]) == {
        "online"
    }
    assert prices.query("channel == 'online'").groupby("product_id")["price"].nunique().max() == 1
    assert set((prices.query("price != current_price")["price"] % 1).round(2)) == {0.99}
    volumes = prices.groupby("product_id")[["expected_units", "current_units"]].sum()
    assert (volumes["expected_units"] >= volumes["current_units"] - 1e-6).all()
    assert (
        MARKET.true_profit_and_units(prices, read(tmp_path, "zones", "omnichannel"))[0]
        > MARKET.true_profit_and_units(prices.iloc[:0])[0]
    )
    assert_engines_agree(request, prices, CELL)


def test_online_is_repriced_alone_from_the_stored_model_and_a_new_store_moves_no_zone(embedded, tmp_path):
    _, first = price(embedded, tmp_path)
    grown = TABLES | {"stores": pd.concat([TABLES["stores"].tail(1).assign(store_id="0"), TABLES["stores"]])}
    config = {"rules": {"fixed_channels": ["store"], "min_volume": None, "max_mean_price": None}}
    _, prices = price(embedded, tmp_path, grown, MARKET.as_of + timedelta(1), stage="optimize", config=config)
    assert prices[[*CELL, "current_price"]].equals(first[[*CELL, "current_price"]])
    assert set(prices.query("price != current_price")["channel"]) == {"online"}


def test_a_product_with_no_cost_or_no_history_is_held_and_the_most_specific_cost_applies(embedded, tmp_path):
    costless, young, dear, _ = sorted(MARKET.demand)
    sales = TABLES["sales"]
    recent = pd.to_datetime(sales["date"]) >= pd.Timestamp(MARKET.as_of) - pd.Timedelta(weeks=3)
    rows = [
        (young, 1.0, None, None),
        (dear, 1.0, None, None),
        (dear, 2.0, "online", None),
        (dear, 3.0, None, "Z01"),
    ]
    costs = pd.DataFrame(rows, columns=["product_id", "unit_cost", "channel", "zone_id"])
    result, prices = price(
        embedded, tmp_path, TABLES | {"costs": costs, "sales": sales[recent | (sales["product_id"] != young)]}
    )
    assert result.exit_code == 0 and result.partitions["optimize"]["held"] == 3
    held = prices[prices["product_id"].isin([costless, young])]
    assert held["product_id"].nunique() == 2 and (held["price"] == held["current_price"]).all()
    cost = prices.set_index(CELL)["unit_cost"][dear]
    assert [cost["Z01", "online"], cost["Z01", "store"], cost["Z02", "store"]] == [2, 3, 1]


def test_names_that_would_quietly_change_the_rules_are_refused(embedded, tmp_path):
    with pytest.raises(InputError, match='Did you mean "store"'):
        price(embedded, tmp_path, config={"rules": {"fixed_channels": ["stores"]}})
    with pytest.raises(InputError, match="zoned_channels"):
        price(
            embedded,
            tmp_path,
            TABLES | {"sales": TABLES["sales"].assign(channel=TABLES["sales"]["channel"].str.title())},
        )


def test_a_misspelt_cost_is_refused_rather_than_passed_over(embedded, tmp_path):
    general = TABLES["costs"][["product_id", "unit_cost"]].drop_duplicates("product_id")
    costs = pd.concat([general, general.assign(channel="Online")])
    with pytest.raises(InputError, match='"Online", where sales has "online"'):
        price(embedded, tmp_path, TABLES | {"costs": costs})


def test_own_zones_in_sales_are_not_mixed_with_clustered_ones(embedded, tmp_path):
    sales = TABLES["sales"].assign(zone_id=TABLES["sales"]["channel"].map({"store": "north"}))
    with pytest.raises(InputError, match="made by clustering"):
        price(embedded, tmp_path, TABLES | {"sales": sales})


def test_the_backtest_beats_the_naive_forecast(embedded):
    scores = shelfwise_jobs.backtest("omnichannel", TABLES, as_of=MARKET.as_of, spark=embedded)
    errors = scores.query("segment == 'store' and metric == 'wmape'").set_index("method")["value"]
    assert errors["attraction"] < errors["naive"]
