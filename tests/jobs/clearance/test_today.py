from datetime import timedelta

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.clearance import simulate_market
from tests.jobs.screening.cells import retailer
from tests.jobs.toy import read


def test_stale_and_sparse_groups_are_refused_and_an_unseen_article_joins_its_cluster(embedded, tmp_path):
    market = simulate_market()
    articles, daily = market.tables["articles"], market.tables["daily"]
    season = market.tables["calendar"].sort_values("starts_on")["season"].iloc[-1]
    articles = articles[articles["season"] == season]
    daily = daily.astype({"country": str, "article_id": str}).merge(
        articles[["country", "article_id", "product_group"]]
    )
    stale, sparse, sound = articles[["country", "product_group"]].drop_duplicates().to_numpy()[:3]

    def of(rows, group):
        return (rows[["country", "product_group"]] == group).all(axis=1)

    recent = daily["date"] >= pd.Timestamp(market.as_of - timedelta(7))
    stock = daily[daily["date"] == daily["date"].max()]
    twin = stock[of(stock, sound) & (stock["on_hand"] > 0)].iloc[:1]
    unseen = articles.merge(twin[["country", "article_id"]]).assign(article_id="new")
    tables = market.tables | {
        "articles": pd.concat([articles, unseen]),
        "daily": daily[~(of(daily, stale) & recent | of(daily, sparse) & (daily["units"] == 0))],
        "stock": pd.concat([stock, twin.assign(article_id="new")]),
    }
    shelfwise_jobs.run("clearance", tables, warehouse=tmp_path, as_of=market.as_of, spark=embedded)
    prices, status = (read(tmp_path, name, "clearance") for name in ("prices", "status"))
    assert not (of(prices, stale) | of(prices, sparse)).any()
    assert status["reason"].str.contains("today's prices are unknown").sum() == 1
    assert status["reason"].str.contains("lists only the days").sum() == 1
    paths = prices[of(prices, sound)].pivot(index="week", columns="article_id", values="price")
    assert list(paths["new"]) == list(paths[twin["article_id"].iloc[0]])


def test_a_lock_that_loses_money_against_todays_prices_is_reported(embedded, tmp_path):
    market = simulate_market()
    dearest = market.tables["articles"].sort_values(["season", "regular_price"]).iloc[-1]
    shelfwise_jobs.run(
        "clearance",
        market.tables,
        warehouse=tmp_path,
        as_of=market.as_of,
        spark=embedded,
        only=dearest[["country", "product_group"]].to_dict(),
        config={"rules": {"locked_prices": {dearest["article_id"]: 4.99}}},
    )
    assert read(tmp_path, "status", "clearance")["reason"].str.contains("less than today's").sum() == 1


@pytest.mark.parametrize(("column", "value"), [("price", 1e6), ("units", 4006381333931)])
def test_a_group_that_screening_leaves_unpriced_is_held_and_a_stale_one_still_fails(
    embedded, tmp_path, column, value
):
    tables, as_of = retailer("clearance", 0)
    groups = tables["articles"].set_index("article_id")["product_group"]
    spoilt, stale = groups.unique()[:2]
    daily = tables["daily"].astype({column: float})
    group, age = daily["article_id"].map(groups), (pd.Timestamp(as_of) - daily["date"]).dt.days
    daily.loc[(group == spoilt) & (age <= 7), column] = value
    tables = tables | {"daily": daily[(group != stale) | (age > 7)]}
    shelfwise_jobs.run("clearance", tables, warehouse=tmp_path, as_of=as_of, spark=embedded, quiet=True)
    status = read(tmp_path, "status", "clearance").set_index("product_group")
    assert status["status"][spoilt] == "held" and "in doubt" in status["reason"][spoilt]
    assert status["status"][stale] == "failed" and "prices are unknown" in status["reason"][stale]
    held = read(tmp_path, "prices", "clearance").query("product_group == @spoilt")
    assert len(held) and held["flag"].notna().all() and held["price"].equals(held["current_price"])
    assert held["price"].max() <= tables["articles"]["regular_price"].max()
