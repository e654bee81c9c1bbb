"""Closures, stock-outs and outsize lines are not demand."""

import numpy as np
import pandas as pd
import pytest

import shelfwise_jobs
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

AS_OF = pd.Timestamp("2025-03-03")
STORES = ["S0", "S1", "S2", "S3"]
PRODUCTS = pd.DataFrame(
    {"product_id": ["P0", "P1", "P2", "P3"], "category": ["bags"] * 3 + ["other"], "price": 30.0}
)
SEASON = 13 * 7 * 42 * 0.45  # the bags that each store sells


def till():
    """Four alike stores, open every day for 30 weeks, with 42 visits a day."""
    rng = np.random.default_rng(1)
    days = pd.MultiIndex.from_product([STORES, range(-210, 0)], names=["store_id", "day"]).to_frame(False)
    lines = days.loc[days.index.repeat(42)].reset_index(drop=True)
    return lines.assign(
        date=AS_OF + pd.to_timedelta(lines["day"], "D"),
        customer_id=lines.index.astype(str),
        product_id=rng.choice(PRODUCTS["product_id"], len(lines), p=[0.2, 0.15, 0.1, 0.55]),
        units=1.0,
    )


TILL = till()
LISTED = pd.MultiIndex.from_product(
    [STORES, PRODUCTS["product_id"], pd.date_range(end=AS_OF - pd.Timedelta(weeks=1), periods=30, freq="7D")],
    names=["store_id", "product_id", "week_starts_on"],
).to_frame(False)


def plan(spark, warehouse, lines, engine=None, bulk_multiple=10, **tables):
    tables |= {"transactions": lines.drop(columns="day"), "products": PRODUCTS}
    result = shelfwise_jobs.run(
        "assortment",
        shuffled(tables, engine) if engine else tables,
        warehouse=warehouse,
        as_of=AS_OF,
        spark=spark,
        only={"category": "bags"},
        config={"model": {"model": "logit", "bulk_multiple": bulk_multiple}, "screening": {"mode": "off"}},
    )
    assert result.exit_code == 0
    return " ".join(result.notes), read(warehouse, "allocation", "assortment")


def assert_usual(allocation, season=SEASON):
    totals = allocation.groupby("store_id")[["expected_demand", "current_units"]].sum()
    assert list(totals.index) == STORES
    assert totals.to_numpy() == pytest.approx(season, rel=0.07)


def test_a_refit_from_mid_week_with_stray_lines_is_noted_and_not_learnt(engine, tmp_path, request):
    shut = TILL.query("store_id == 'S1' and -53 <= day <= -12")
    strays = shut.query("day in (-40, -30)").groupby("day").head(1)
    notes, allocation = plan(engine.spark, tmp_path, pd.concat([TILL.drop(shut.index), strays]), engine)
    assert_usual(allocation)
    assert "S1 from 2025-01-09 to 2025-02-19" in notes
    assert_engines_agree(request, allocation, ["store_id", "product_id"])


@pytest.mark.parametrize(
    ("gap", "noted"),
    [("store_id == 'S1' and day >= -52", "S1 from 2025-01-10"), ("-70 <= day < -21", "S0 and 3 more")],
)
def test_a_store_shut_now_and_a_missing_chain_keep_their_demand(embedded, tmp_path, gap, noted):
    notes, allocation = plan(embedded, tmp_path, TILL.query(f"not ({gap})"))
    assert_usual(allocation)
    assert noted in notes


def test_stray_lines_do_not_keep_a_closed_store_in_the_plan(embedded, tmp_path):
    shut = TILL.query("store_id == 'S1' and day >= -70")
    notes, allocation = plan(embedded, tmp_path, TILL.drop(shut.index[:-1]))
    assert "get no plan" in notes and "S1" not in set(allocation["store_id"])


def test_a_listed_product_that_cannot_have_been_there_is_out_of_stock(engine, tmp_path, request):
    one = "store_id == 'S1' and product_id == 'P0' and day >= -105"
    every = "store_id == 'S2' and product_id != 'P3' and -56 <= day < -14"
    second = np.random.default_rng(0).choice(["P1", "P2", "P3"], len(TILL), p=np.array([15, 10, 55]) / 80)
    lines = TILL.assign(
        product_id=TILL["product_id"].mask(TILL.eval(one), second).mask(TILL.eval(every), "P3")
    )
    notes, allocation = plan(engine.spark, tmp_path, lines, engine, availability=LISTED)
    assert "in 33 weeks a listed product" in notes and "P0 in S1 (15 weeks" in notes
    best = allocation.query("product_id == 'P0'")[["expected_demand", "current_units"]]
    assert len(best) == 4 and best.to_numpy() == pytest.approx(SEASON * 0.2 / 0.45, rel=0.15)
    assert_engines_agree(request, allocation, ["store_id", "product_id"])


def test_goods_sold_by_weight_raise_no_note_and_one_huge_line_adds_little(embedded, tmp_path):
    lines = TILL.assign(units=np.random.default_rng(0).uniform(0.2, 0.5, len(TILL)).round(3))
    notes, allocation = plan(embedded, tmp_path, lines, availability=LISTED)
    assert_usual(allocation, 0.35 * SEASON)
    assert "transactions:" not in notes and "availability:" not in notes
    lines.loc[lines.query("product_id == 'P2'").index[-1], "units"] = 4006381333931
    for multiple, noted in ((10, "1 bulk orders"), (None, "1 lines are far larger")):
        notes, after = plan(embedded, tmp_path, lines, bulk_multiple=multiple, availability=LISTED)
        assert noted in notes
        both = allocation.merge(after, on=["store_id", "product_id"])
        assert both.eval("abs(units_x - units_y) + abs(current_units_x - current_units_y)").max() <= 3


def test_regular_wholesale_orders_count_in_full_only_when_asked(embedded, tmp_path):
    orders = TILL.query("store_id == 'S1' and product_id == 'P2' and day % 14 == 0").groupby("day").head(1)
    lines = TILL.assign(units=TILL["units"].mask(TILL.index.isin(orders.index), 200))
    notes, allocation = plan(embedded, tmp_path, lines)
    line = allocation.query("store_id == 'S1' and product_id == 'P2'").iloc[0]
    usual = TILL.query("store_id == 'S1' and product_id == 'P2' and day >= -91")["units"].sum()
    assert "bulk orders" in notes and line["expected_demand"] == pytest.approx(usual, rel=0.15)
    notes, allocation = plan(embedded, tmp_path, lines, bulk_multiple=None)
    recent = lines.query("store_id == 'S1' and product_id == 'P2' and day >= -91")["units"].sum()
    line = allocation.query("store_id == 'S1' and product_id == 'P2'").iloc[0]
    assert "far larger" not in notes and line["current_units"] == recent
    assert line["expected_demand"] == pytest.approx(recent, rel=0.15)


@pytest.mark.parametrize(("buyers", "each"), [(2, 1), (12, 200)])
def test_a_product_that_only_a_few_customers_take_in_bulk_is_planned_in_usual_lines(
    embedded, tmp_path, buyers, each
):
    orders = TILL.query("store_id == 'S1' and product_id == 'P2' and day % 7 == 0").groupby("day").head(1)
    orders = orders.assign(units=200, customer_id=[f"trade {at % buyers}" for at in range(len(orders))])
    _, allocation = plan(embedded, tmp_path, pd.concat([TILL.query("product_id != 'P2'"), orders]))
    line = allocation.query("store_id == 'S1' and product_id == 'P2'").iloc[0]
    assert line["current_units"] == pytest.approx(each * len(orders.query("day >= -91")), rel=0.1)
