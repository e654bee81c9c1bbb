from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from shelfwise.assortment.choice.market_share import with_outside_option
from shelfwise_jobs.assortment.choices import count_visits, net_lines, no_purchases, purchases
from shelfwise_jobs.assortment.offers import inferred_offers
from shelfwise_jobs.assortment.tables import TRANSACTIONS
from shelfwise_jobs.runtime.engine.frames import to_engine


def test_till_lines_become_choices(spark):
    monday, tuesday = date(2026, 2, 23), date(2026, 2, 24)
    till = [
        ("ann", "s1", "tea", monday, 2, None),  # two purchases in one visit
        ("ann", "s1", "chai", monday, 1, None),
        ("ann", "s2", "soap", tuesday, 1, None),  # another store, and no drink
        ("bob", "s1", "tea", monday, 1, None),  # returned at once
        ("bob", "s1", "tea", monday, -1, None),
        ("bob", "s1", "soap", monday, 1, None),
        ("cat", "s1", "tea", tuesday, -1, None),  # came only to return
        (None, "s1", "tea", monday, 1, None),  # two strangers
        (None, "s1", "tea", monday, 1, None),
        (None, "s1", "soap", monday, 1, "b1"),  # one stranger's basket
        (None, "s1", "chai", monday, 1, "b1"),
        (None, "s1", "soap", monday, 1, "b2"),
    ]
    products = spark.createDataFrame(
        [("tea", "drink"), ("chai", "drink"), ("soap", "bath")], "product_id string, category string"
    )
    required = replace(TRANSACTIONS, columns=TRANSACTIONS.columns[:6])
    transactions = to_engine(spark, pd.DataFrame(till, columns=required.names), required)
    lines = net_lines(transactions, products, date(2026, 3, 2))
    weeks = spark.createDataFrame(
        [("drink", "s1", -1), ("drink", "s2", -1)], "category string, store_id string, week long"
    )
    choices = purchases(lines).unionByName(
        no_purchases(count_visits(lines), count_visits(lines, "category"), weeks)
    )
    found = {
        (r.store_id, r.customer_id, r.product_id): (r.visits, r.units)
        for r in choices.where("category = 'drink'").collect()
    }
    assert found == {
        ("s1", "ann", "tea"): (1, 1.5),  # one of four units came back
        ("s1", None, "tea"): (2, 1.5),
        ("s1", "ann", "chai"): (1, 1),
        ("s1", None, "chai"): (1, 1),
        ("s2", "ann", None): (1, 0),
        ("s1", None, None): (2, 0),  # bob, who never bought a drink, and basket b2
    }


def test_a_quiet_spell_is_a_gap_in_the_range_only_for_a_quick_seller(spark):
    sales = [("quick", week, 10.0) for week in range(-20, 0) if not -12 <= week <= -8]
    sales += [("slow", week, 1.0) for week in (-20, -13, -5)]
    sales += [("gone", week, 10.0) for week in range(-20, -10)]
    frame = spark.createDataFrame(
        [("c", "s", *row) for row in sales],
        "category string, store_id string, product_id string, week long, visits double",
    )
    guessed = {(row.product_id, row.week) for row in inferred_offers(frame).collect()}
    assert guessed == {("slow", week) for week in range(-20, 0) if week not in (-20, -13, -5)}


def test_a_market_share_keeps_the_market_steady_when_a_stores_sales_dip():
    rows = [
        (f"s{s}", w, None, "p", 40.0 if (s, w) == (0, -5) else 100.0, 1.0)
        for s in range(30)
        for w in range(-9, 0)
    ]
    choices = pd.DataFrame(rows, columns=["store_id", "week", "customer_id", "product_id", "visits", "units"])
    completed, share = with_outside_option(choices, 0.25)
    market = completed.query("store_id == 's0'").groupby("week")["visits"].sum()
    assert share == 0.25 and np.ptp(market) < 0.03 * market.mean()
    assert choices["visits"].sum() / completed["visits"].sum() == pytest.approx(0.25, rel=0.01)
    assert with_outside_option(completed, None)[1] is None
