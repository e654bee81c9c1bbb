import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals import ReviewStore
from tests.jobs.screening.cells import PRICES, QUANTITIES, retailer, screened, spoil
from tests.jobs.screening.shop import AS_OF, COST, WEEKS, priced, shop
from tests.jobs.toy import read


def found_in(spark, tables, **config):
    return screened(spark, "omnichannel", tables, AS_OF, config)[0]


@pytest.mark.parametrize(
    ("row", "column", "value"), [(79, "price", 0.01), (319, "price", 1999), (40, "units", 1000)]
)
def test_one_bad_cell_is_named_and_the_prices_are_those_of_clean_data(embedded, tmp_path, row, column, value):
    tables = shop()
    clean_result, clean = priced(embedded, tmp_path / "clean", tables)
    tables["sales"].loc[row, column] = value
    result, prices = priced(embedded, tmp_path, tables)
    best = max(np.arange(15, 25) - 0.01, key=lambda price: (price - COST) * price**-2.5)
    assert not clean_result.warnings and clean["price"].median() == 18.99 == best
    assert prices[["current_price", "price"]].equals(clean[["current_price", "price"]])
    assert prices["expected_profit"].sum() == pytest.approx(clean["expected_profit"].sum(), rel=0.01)
    [warning], [entry] = result.warnings, read(tmp_path, "set_aside", "omnichannel").itertuples()
    assert f"{value:g}, where" in warning and f'date "{tables["sales"]["date"][row]:%Y-%m-%d}"' in warning
    assert json.loads(entry.row)[column] == value and (entry.kind, entry.column_name) == ("value", column)
    [job] = ReviewStore(tmp_path).overview()["jobs"]
    assert (job["quality"]["set_aside"], job["quality"]["failed"]) == (1, 0)


def test_both_engines_find_each_kind_and_act_on_it(spark, tmp_path):
    tables = shop(products=("A", "B", "Cafe\u0301"))
    sales = tables["sales"]
    sales.loc[79, "price"] = 1899  # the price may have changed to 18.99, so today's is in doubt
    sales.loc[360, "units"] = 4006381333931
    sales.loc[400:405, "units"] = 0
    sales.loc[500, "channel"] = "store."
    sales.loc[700:710, "product_id"] = "Caf\u00e9"
    result, prices = priced(
        spark, tmp_path, tables, auto_approve={"max_change": 0.5}, tax=0.1, currency="eur"
    )
    found = read(tmp_path, "set_aside", "omnichannel")
    assert sorted(zip(found["kind"], found["column_name"], found["rows"], strict=True)) == [
        ("absence", "units", 6),
        ("label", "channel", 1),
        ("value", "price", 1),
        ("value", "units", 1),
    ]
    assert any("4006381333931, where the usual quantity there is" in warning for warning in result.warnings)
    assert set(prices["product_id"]) == {"A", "B", "Caf\u00e9"} and set(prices["channel"]) == {
        "store",
        "online",
    }
    held = prices[prices["product_id"] == "A"]
    assert set(held["price"]) == set(held["current_price"]) == {19.99}
    assert held["reason"].str.contains("price is in doubt: 1899").all() and held["flag"].notna().all()
    assert set(read(tmp_path, "approved", "omnichannel")["product_id"]) == {"B", "Caf\u00e9"}
    assert set(prices["currency"]) == {"EUR"}


def test_configuration_stops_the_run_or_turns_the_screen_off(embedded, tmp_path):
    tables = shop()
    tables["sales"].loc[40, "units"] = 1000
    with pytest.raises(
        InputError, match=r'sales: column "units" has 1 implausible value: 1000, .*2024-05-27'
    ):
        priced(embedded, tmp_path / "w", tables, screening={"mode": "stop"})
    assert not (tmp_path / "w").exists() and found_in(embedded, tables, screening={"mode": "off"}).empty


def a_peak_in_every_zone(sales):
    sales.loc[sales["date"] == WEEKS[40], "units"] *= 15


def a_peak_each_year_in_one_zone(sales):
    sales.loc[[10, 62], "units"] = 1200


def a_deep_cut_that_sold(sales):
    sales.loc[40, ["price", "units"]] = 1.99, 3000


def a_deep_markdown_that_lasts(sales):
    sales.loc[sales["date"] >= WEEKS[-3], "price"] = 1.99


def a_best_seller(sales):
    sales.loc[sales["zone_id"] == "W", "units"] *= 500


@pytest.mark.parametrize(
    "change",
    [
        a_peak_in_every_zone,
        a_peak_each_year_in_one_zone,
        a_deep_cut_that_sold,
        a_deep_markdown_that_lasts,
        a_best_seller,
    ],
)
def test_what_really_happens_is_no_error(embedded, change):
    tables = shop()
    change(tables["sales"])
    assert found_in(embedded, tables).empty


def test_wholesale_orders_stay_and_barcodes_go_however_often_they_come(embedded):
    random = np.random.default_rng(0)
    lines = pd.DataFrame(
        {"product_id": random.choice(list("ABCDEFGHIJ"), 3000), "channel": "online", "price": 20.0}
    )
    lines = lines.assign(date=random.choice(WEEKS, 3000), units=random.integers(1, 4, 3000))
    lines.loc[:14, "units"] = random.integers(80, 400, 15)
    lines.loc[15:19, ["product_id", "units"]] = "A", 4006381333931
    found = found_in(embedded, shop() | {"sales": lines})
    assert [json.loads(row)["units"] for row in found.query("action != 'kept'")["row"]] == [4006381333931] * 5


@pytest.mark.parametrize(
    ("job", "place"),
    [
        ("launch", "offers.price"),
        ("clearance", "articles.regular_price"),
        ("seasonal", "items.list_price"),
        ("assortment", "products.price"),
    ],
)
def test_a_bad_value_that_a_decision_starts_from_holds_it_and_is_never_published(
    embedded, tmp_path, job, place
):
    (tables, as_of), (table, column) = retailer(job, 0), place.split(".")
    rows = tables[table].copy()
    at = rows.index[0 if job == "assortment" else -1]
    rows.loc[at, column] *= 100
    shelfwise_jobs.run(
        job, tables | {table: rows}, warehouse=tmp_path, as_of=as_of, spark=embedded, quiet=True
    )
    decisions, status = read(tmp_path, find_job(job).headline.name, job), read(tmp_path, "status", job)
    assert status.query("status == 'held'")["reason"].str.contains(f"{column} is in doubt").any()
    flagged = decisions.dropna(subset="flag")
    assert len(flagged)
    if job == "assortment":
        assert set(flagged["action"]) == {"hold"}
    else:
        assert flagged["price"].equals(flagged["current_price"])
        assert decisions["price"].max() <= 2 * tables[table][column].max()


@pytest.mark.parametrize(
    ("factor", "has_cost", "action"),
    [(100, True, "usual value used"), (0.01, True, "kept"), (100, False, "kept"), (0.01, False, "kept")],
)
def test_the_price_of_a_product_alone_in_its_category_is_judged_too(embedded, factor, has_cost, action):
    tables, as_of = retailer("assortment", 1)
    products = tables["products"].drop(columns=[] if has_cost else "unit_cost")
    products.loc[0, "category"] = "Belts"
    assert screened(embedded, "assortment", tables | {"products": products}, as_of)[0].empty
    products.loc[0, "price"] *= factor
    found, _ = screened(embedded, "assortment", tables | {"products": products}, as_of)
    [entry] = found.query("column_name == 'price'").itertuples()
    assert entry.action == action and products["product_id"][0] in entry.reason


def test_a_supply_is_judged_by_its_products_sales_and_only_named(spark):
    tables, as_of = retailer("assortment", 1)
    supply = tables["supply"].copy()
    supply.loc[supply["units"].idxmin(), "units"] *= 100  # which leaves it below the best seller's
    [entry] = screened(spark, "assortment", tables | {"supply": supply}, as_of)[0].itertuples()
    assert (entry.table_name, entry.action) == ("supply", "kept") and "total of sales" in entry.reason


@pytest.mark.parametrize("job", PRICES)
@settings(max_examples=8)
@given(data=st.data())
def test_one_spoilt_cell_is_named_or_hardly_moves_the_decisions(embedded, job, data):
    place = data.draw(st.sampled_from(PRICES[job] + QUANTITIES[job]))
    factor = data.draw(st.sampled_from([100, 1000, 1e9] + [0.01] * 3 * (place in PRICES[job])))
    change = spoil(embedded, job, 0, place, data.draw(st.floats(0, 1)), factor)
    assert change is None or change < 0.01
