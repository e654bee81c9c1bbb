"""Fractional sales and stock, in the jobs that mark stock down."""

import pandas as pd
import pytest

from shelfwise.clearance import aggregate
from shelfwise_jobs.clearance import rates
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.clearance import test_job as clearance
from tests.jobs.seasonal import test_job as seasonal
from tests.jobs.toy import read


def weighed(rows):
    return rows.assign(
        **{name: (0.35 * rows[name]).round(2) for name in ("units", "on_hand") if name in rows}
    )


def test_clearance_plans_all_of_a_fractional_stock(engine, tmp_path, request):
    daily = weighed(clearance.TABLES["daily"])
    tables = shuffled(clearance.TABLES | {"daily": daily}, engine)
    result, prices = clearance.plan(engine.spark, tmp_path, tables, only={"product_group": clearance.GROUP})
    last = daily[daily["date"] == daily["date"].max()]
    left = (last["on_hand"] - last["units"]).groupby(last["article_id"].astype(str)).sum()
    opening = prices.groupby("article_id")["stock"].first()
    assert result.exit_code == 0 and list(opening) == pytest.approx(list(left[opening.index]))
    assert prices["expected_units"].sum() > 0.3 * opening.sum()
    assert_engines_agree(request, prices, ["article_id", "week"])


@pytest.mark.parametrize("keyed", [False, True])
def test_the_engine_bounds_weighed_rows_with_gaps_as_the_library_does(spark, keyed):
    tables = {name: rows for name, rows in clearance.TABLES.items() if keyed or name != "key_sizes"}
    articles = tables["articles"].query("product_group == @clearance.GROUP")
    daily = weighed(tables["daily"].astype(dict.fromkeys(rates.POSITION, str)))
    daily = daily[daily["article_id"].isin(articles["article_id"])].sample(frac=0.9, random_state=0)
    selling = daily.query("units > 0 and on_hand > 1").index
    daily.loc[selling[0], "price"] *= 100
    daily.loc[selling[1], ["units", "on_hand"]] *= 1e4
    expected, _ = aggregate(tables | {"daily": daily}, clearance.MARKET.as_of)

    known = spark.createDataFrame(articles.merge(tables["calendar"]))
    days = spark.createDataFrame(daily.assign(date=daily["date"].dt.date))
    weights = rates.sales_weights(rates.position_totals(rates.position_sums(days, known), known))
    key_sizes = spark.createDataFrame(tables["key_sizes"]) if keyed else None
    weeks = rates.article_weeks(rates.article_days(days, weights, key_sizes), weights, known).toPandas()
    both = expected.merge(weeks, on=["article_id", "week"]).query("stock_x > 0")
    assert len(weeks) == len(expected)
    for column in ("units", "price", "stock", "exposure", "stocked", "position_days"):
        assert list(both[f"{column}_y"]) == pytest.approx(list(both[f"{column}_x"]), rel=1e-3), column


def test_seasonal_learns_from_fractions_and_plans_whole_units(engine, tmp_path, request):
    history, items = weighed(seasonal.HISTORY), weighed(seasonal.ITEMS)
    tables = shuffled(seasonal.TABLES | {"history": history, "items": items}, engine)
    result, prices = seasonal.price(engine.spark, tmp_path, tables)
    both = prices.merge(items, on=seasonal.PAIR)
    assert result.exit_code == 0 and "a fraction of a unit" in str(result.notes)
    assert (
        pd.api.types.is_integer_dtype(prices["on_hand"])
        and (both["on_hand_x"] == both["on_hand_y"] // 1).all()
    )
    past = read(tmp_path, "beliefs", "seasonal").dropna(subset="units")
    assert past["units"].sum() == pytest.approx(history.merge(seasonal.LIVE[seasonal.PAIR])["units"].sum())
    assert_engines_agree(request, prices, seasonal.PAIR)
