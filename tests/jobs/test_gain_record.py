"""`shelfwise outcomes` on made-up decisions, whose promises and true gains are known."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from tests.jobs.recommendations import publish
from tests.jobs.test_outcomes import START, STORES, day, table
from tests.jobs.toy import read

AMOUNTS = ["promised_gain", "promised_treated", "measured_gain", "adherence"]


def follow(spark, warehouse, job, tables, days):
    """The record of that date, by run and segment."""
    shelfwise_jobs.outcomes(job, tables, warehouse=warehouse, as_of=day(days), spark=spark, quiet=True)
    rows = read(warehouse, "gain_record", job)
    return rows[rows["as_of"] == day(days)].set_index(["decided_on", "segment"], verify_integrity=True)


def amounts(record, decided_on=START, segment="all"):
    return pytest.approx(record.loc[(decided_on, segment), AMOUNTS].astype(float).tolist(), nan_ok=True)


def with_arms(rows, cluster):
    return rows.assign(arm=np.where(np.arange(len(rows)) % 2, "control", "treatment"), cluster_id=cluster)


def test_launch_shows_by_price_band_where_a_promise_failed(embedded, tmp_path):
    """Every rise of a tenth promises to keep its 10 units, and the cheapest styles sell only 5."""
    styles = pd.DataFrame(
        {"style_id": [f"s{n}" for n in range(60)], "current_price": np.repeat([10.0, 50, 90], 20)}
    )
    styles = with_arms(
        styles.assign(event_id="e", department="hats", subclass=styles["style_id"]), styles["style_id"]
    )
    treated = styles["arm"] == "treatment"
    decisions = styles.assign(stock=20, current_units=10.0, expected_units=10.0, tax_rate=0.0).eval(
        """recommended_price = current_price + current_price / 10
        current_revenue = 10 * current_price"""
    )
    decisions["price"] = decisions["recommended_price"].where(treated, decisions["current_price"])
    publish(tmp_path, decisions.eval("expected_revenue = 10 * price"), job="launch")
    offers = styles[["event_id", "style_id"]]
    units = np.where(treated & (styles["current_price"] == 10), 5, 10) + np.tile([1, 1, -1, -1], 15)
    tables = {
        "events": table("event_id starts_at ends_at", ("e", datetime(2025, 3, 3, 9), datetime(2025, 3, 4))),
        "styles": styles[["style_id", "department", "subclass"]].assign(msrp=150.0),
        "offers": offers.assign(price=decisions["price"]),
        "stock": offers.assign(size="M", units=20),
        "sales": offers.assign(size="M", units=units, sold_at=datetime(2025, 3, 3, 12)),
    }
    record = follow(embedded, tmp_path, "launch", tables, 7)
    cheap = "price band A: 10.00 to 10.00"
    assert amounts(record) == [1500, 1500, 950, 1] == amounts(record, segment="hats")
    assert amounts(record, segment=cheap) == [100, 100, -450, 1]
    assert record.at[(START, cheap), "measured_low"] < -450 < record.at[(START, cheap), "measured_high"] < 0
    outcomes = read(tmp_path, "outcomes", "launch")
    assert set(outcomes["stratum"]) == {"hats"} and outcomes["price_band"].nunique() == 3


def test_omnichannel_counts_the_time_passed_and_keeps_a_run_whose_sales_are_gone(embedded, tmp_path):
    """Rises from 10 to 12 promise 80 each over 8 weeks and lose no sales. One of the four is never made."""
    names = list("abcdefgh")
    decisions = with_arms(pd.DataFrame({"product_id": names, "zone_id": "z", "channel": "web"}), names)
    treated = decisions["arm"] == "treatment"
    decisions = decisions.assign(current_price=10.0, price=10.0 + 2 * treated, unit_cost=6.0, category=names)
    decisions = decisions.assign(
        current_profit=160.0, expected_profit=160.0 + 80 * treated, expected_units=40.0
    )
    publish(tmp_path, decisions, job="omnichannel")
    later = decisions.assign(current_price=decisions["price"], current_profit=decisions["expected_profit"])
    publish(tmp_path, later, "run-2", day(7), job="omnichannel")
    charged = decisions[["product_id", "zone_id", "channel"]].assign(
        price=[10.0, *decisions["price"][1:]], units=5.0
    )
    sales = pd.concat([charged.assign(date=day(7 * week)) for week in range(4)])
    tables = {"sales": sales, "costs": pd.DataFrame({"product_id": names, "unit_cost": 6.0})}
    record = follow(embedded, tmp_path, "omnichannel", tables, 14)
    assert amounts(record) == [80, 80, 60, 0.75]
    assert amounts(record, segment="a") == [20, np.nan, np.nan, 0]
    assert amounts(record, day(7)) == [0, np.nan, np.nan, np.nan]
    record = follow(embedded, tmp_path, "omnichannel", tables | {"sales": sales[sales["date"] > START]}, 28)
    assert amounts(record) == [80, 80, 60, 0.75]


def test_assortment_follows_what_was_introduced_and_dropped_without_an_experiment(embedded, tmp_path):
    decisions = table(
        "store_id product_id action units current_revenue expected_revenue",
        *(("s", "p", "introduce", 9, 0.0, 182.0), ("s", "q", "drop", 0, 91.0, 0.0)),
        **{"category": "tea", "expected_demand": 9.0},
    )
    publish(tmp_path, decisions, table="allocation", job="assortment")
    assert amounts(follow(embedded, tmp_path, "assortment", STORES, 20)) == [9, np.nan, np.nan, 0.5]


def test_a_seasonal_promise_falls_due_with_its_salvage_when_the_season_ends(embedded, tmp_path):
    """A cut to 8 sells 6 of 10 where 10 sells 2. With salvage at 1 it gains 24, of the 30 promised."""
    places = pd.DataFrame({"item_id": list("abcd"), "location_id": "l"})
    treated = np.array([1, 0, 1, 0])
    decisions = with_arms(places, places["item_id"]).assign(category="coats", on_hand=10, current_price=10.0)
    decisions = decisions.assign(
        price=10.0 - 2 * treated, current_income=28.0, expected_income=28.0 + 30 * treated
    )
    publish(tmp_path, decisions)
    week = places.assign(price=decisions["price"], units=1 + 2 * treated, on_hand=10)
    tables = {
        "items": places.assign(
            category="coats", starts_on=START, ends_on=day(13), list_price=10.0, on_hand=4, salvage_value=1.0
        ),
        "history": pd.concat([week.assign(period_starts_on=day(days)) for days in (0, 7)]),
    }
    assert amounts(follow(embedded, tmp_path, "seasonal", tables, 7)) == [np.nan, np.nan, np.nan, 1]
    assert amounts(follow(embedded, tmp_path, "seasonal", tables, 14)) == [60, 60, 48, 1]

    # The run published gains of 7 each over the ordinary rule, which is what a control arm that marks down measures.
    publish(tmp_path, places[treated == 1].assign(category="coats", gain=7.0), table="gains")
    assert amounts(follow(embedded, tmp_path, "seasonal", tables, 14)) == [14, 60, 48, 1]
    second = week.assign(period_starts_on=day(7), price=8.0, units=3)
    tables["history"] = pd.concat([week.assign(period_starts_on=START), second])
    assert amounts(follow(embedded, tmp_path, "seasonal", tables, 14)) == [14, 14, 24, 1]


def test_clearance_between_two_sets_goes_from_the_draw_to_the_impact(embedded, tmp_path):
    """A cut from 20 to 15 sells 3 more of a store's 10, in countries and sets that sell differently anyway."""
    groups = {"suits": 2, "coats": 2, "jeans": 3, "tees": 3}
    articles = pd.MultiIndex.from_product([["be", "fr", "ie"], groups], names=["country", "product_group"])
    articles = articles.to_frame(index=False).assign(season="new", regular_price=20.0)
    articles["article_id"] = articles["product_group"]
    plans = articles.assign(week=1, week_starts_on=START, current_price=20.0, recommended_price=15.0)
    plans = plans.assign(current_income=200.0, expected_income=300.0, expected_units=20.0)
    publish(tmp_path, plans, job="clearance")
    sets = [["suits", "coats"], ["jeans", "tees"]]
    drawn = shelfwise_jobs.experiment(
        "clearance", warehouse=tmp_path, together=sets, between_sets=True
    ).assignment
    chosen = drawn.query("arm == 'treatment'").groupby(["country", "group_set"]).size()
    assert chosen.tolist() == [2, 2] and all(
        level.nunique() == 2 for level in map(chosen.index.get_level_values, (0, 1))
    )

    plans = plans.merge(drawn).eval("treated = arm == 'treatment'")
    plans = plans.assign(price=20.0 - 5 * plans["treated"], expected_income=200.0 + 100 * plans["treated"])
    tmp_path = tmp_path / "published"
    publish(tmp_path, plans.drop(columns="treated"), job="clearance")
    daily = plans.merge(pd.DataFrame({"store_id": list("stuv"), "luck": [0, 1, 0, 1]}), how="cross")
    daily["units"] = (
        daily["product_group"].map(groups) + 3 * daily["treated"] + daily["luck"] * (daily["country"] == "be")
    )
    tables = {
        "calendar": articles[["country", "season"]]
        .drop_duplicates()
        .assign(starts_on=START, ends_on=day(6), salvage_price=1.0),
        "articles": articles.assign(purchase_units=50.0, introduced_on=day(-200)),
        "daily": daily[["country", "article_id", "store_id", "units", "price"]].assign(
            date=day(6), size="M", on_hand=10
        ),
        "ladder": articles[["country"]].drop_duplicates().assign(price=15.0),
    }
    tables["daily"] = pd.concat([tables["daily"].assign(date=START, units=0), tables["daily"]])
    record = follow(embedded, tmp_path, "clearance", tables, 7)
    sold = daily.query("treated")["units"]
    truth = (14 * sold - 19 * (sold - 3)).sum()
    assert record.loc[(START, "all"), ["promised_gain", "adherence"]].tolist() == [400, 1]
    assert record.at[(START, "all"), "measured_gain"] == pytest.approx(truth, rel=0.1)
    gains = plans.query("treated")[["country", "product_group", "season"]].assign(gain=30.0)
    publish(tmp_path, gains, table="gains", job="clearance")
    assert amounts(follow(embedded, tmp_path, "clearance", tables, 7)).expected[:2] == [120, 400]
    outcomes = read(tmp_path, "outcomes", "clearance").query("metric == 'realised_income'")
    shelfwise_jobs.run("impact", {"outcomes": outcomes}, warehouse=tmp_path, as_of=day(7), spark=embedded)
    [effect] = read(tmp_path, "effects", "impact").query("headline and segment == 'all'").itertuples()
    assert effect.method == "between_sets" and effect.total == pytest.approx(truth)
