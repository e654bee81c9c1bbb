from datetime import timedelta
from pathlib import Path

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.clearance import aggregate, simulate_market
from shelfwise_jobs.clearance.job import JOB
from shelfwise_jobs.clearance.prepare import history
from shelfwise_jobs.clearance.stock import stock_now
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.pipeline import admit
from shelfwise_jobs.runtime.request import make_request, start
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

MARKET = simulate_market()
COUNTRY, GROUP = MARKET.tables["articles"][["country", "product_group"]].iloc[0]
TABLES = {
    name: rows[rows["country"] == COUNTRY] if "country" in rows else rows
    for name, rows in MARKET.tables.items()
}


def plan(spark, warehouse, tables=TABLES, as_of=MARKET.as_of, **options):
    result = shelfwise_jobs.run("clearance", tables, warehouse=warehouse, as_of=as_of, spark=spark, **options)
    prices = read(warehouse, "prices", "clearance")
    return result, prices[prices["as_of"] == as_of].sort_values(["article_id", "week"])


def test_a_country_is_planned_within_the_rules_and_truly_earns_more(engine, tmp_path, request):
    result, prices = plan(
        engine.spark, tmp_path, shuffled(TABLES, engine), config={"rules": {"max_price_points": 3}}
    )
    assert result.exit_code == 0 and Path(result.report).exists()
    assert (prices.groupby("article_id")["price"].diff().dropna() <= 0).all()
    assert prices.groupby(["product_group", "week"])["price"].nunique().max() <= 3
    assert set(prices["price"]) <= set(TABLES["ladder"]["price"]) | set(prices["current_price"])
    assert MARKET.true_revenue(prices) > MARKET.true_revenue(prices.iloc[:0])
    assert read(tmp_path, "status", "clearance")["gap"].max() <= 0.001
    assert_engines_agree(request, prices, ["country", "article_id", "week"])


@pytest.mark.parametrize("without", [None, "key_sizes"])
def test_the_engines_aggregates_match_the_librarys(embedded, without):
    tables = {name: rows for name, rows in TABLES.items() if name != without}
    request = make_request(JOB, tables, None, MARKET.as_of)
    with start(request, embedded, Console(quiet=True)) as run:
        admit(run, request)
        weeks, positions = run.once(history).weeks.toPandas(), stock_now(run).positions.toPandas()
    expected_weeks, expected_positions = aggregate(tables, MARKET.as_of)
    both = expected_weeks.merge(weeks, on=["article_id", "week"], how="outer").query(
        "stock_x > 0 or stock_y > 0"
    )
    for column in ("days", "units", "price", "stock", "positions", "exposure"):
        assert list(both[f"{column}_y"]) == pytest.approx(list(both[f"{column}_x"]), abs=1e-6), column
    moments = [
        rows.eval("weight * on_hand * copies").groupby(rows["article_id"].astype(str)).sum()
        for rows in (positions, expected_positions)
    ]
    pd.testing.assert_series_equal(*moments)


def test_a_managers_plan_is_valued_beside_the_optimum(embedded, tmp_path):
    only = {"product_group": GROUP}
    _, prices = plan(embedded, tmp_path, only=only)
    first = prices[prices["week"] == prices["week"].min()]
    plans = pd.concat(
        [prices.assign(plan="same"), first.assign(plan="back up", price=first["regular_price"])]
    )
    plan(embedded, tmp_path, TABLES | {"plans": plans}, stage="optimize", only=only)
    what_if = read(tmp_path, "what_if", "clearance").set_index("plan")
    assert what_if["expected_income"]["same"] == pytest.approx(prices["expected_income"].sum())
    assert what_if["expected_income"]["back up"] < what_if["optimum_income"]["back up"]
    assert what_if["broken_rules"]["same"] is None and what_if["broken_rules"]["back up"]


def test_a_first_season_is_planned_before_it_opens_with_the_first_markdown(embedded, tmp_path):
    season, opens = TABLES["calendar"].sort_values("starts_on")[["season", "starts_on"]].iloc[-1]
    articles = TABLES["articles"][TABLES["articles"]["season"] == season]
    tables = TABLES | {
        "articles": articles,
        "daily": TABLES["daily"][TABLES["daily"]["article_id"].isin(articles["article_id"])],
    }
    result, prices = plan(
        embedded, tmp_path, tables, pd.Timestamp(opens).date() - timedelta(3), only={"product_group": GROUP}
    )
    first = prices.query("week == 1")
    assert (
        result.exit_code == 0 and len(first) and (first["price"] <= 0.8 * first["regular_price"] + 1e-9).all()
    )


def test_the_stock_table_replaces_derived_stock_and_a_clash_is_named(embedded, tmp_path):
    last = TABLES["daily"].loc[lambda rows: rows["date"] == rows["date"].max()]
    clash = {"where": {"product_group": GROUP}, "rules": {"max_leftover_share": 0}}
    result, prices = plan(
        embedded, tmp_path, TABLES | {"stock": last.assign(on_hand=5)}, config={"overrides": [clash]}
    )
    assert (
        result.exit_code == 3
        and "max_leftover_share" in str(result.notes)
        and GROUP not in set(prices["product_group"])
    )
    opening = prices.groupby("article_id")["stock"].first()
    assert (opening == 5 * last["article_id"].astype(str).value_counts()[opening.index]).all()


def test_the_backtest_beats_last_weeks_rate(embedded):
    scores = shelfwise_jobs.backtest("clearance", TABLES, as_of=MARKET.as_of, spark=embedded)
    errors = scores.query("segment == 'price_category' and metric == 'wmape'").set_index("method")["value"]
    assert errors["dynamic"] < errors["last_week"]
