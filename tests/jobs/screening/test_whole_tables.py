import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from tests.jobs.screening.cells import retailer, screened
from tests.jobs.screening.shop import AS_OF, WEEKS, priced, shop
from tests.jobs.toy import read


def line_totals(tables):
    tables["sales"]["price"] = (tables["sales"]["price"] * tables["sales"]["units"]).round(2)


def kronor_in_one_zone(tables):
    tables["sales"].loc[tables["sales"]["zone_id"] == "W", "price"] *= 11


def months(tables):
    by = ["product_id", "channel", "zone_id", pd.Grouper(key="date", freq="MS")]
    tables["sales"] = tables["sales"].groupby(by).agg({"price": "last", "units": "sum"}).reset_index()


def costs_of_a_case(tables):
    tables["costs"]["unit_cost"] *= 6


def costs_in_lower_case(tables):
    tables["costs"]["product_id"] = "a"


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (line_totals, 'sales: column "price" rises with "units".*Name it "revenue"'),
        (kronor_in_one_zone, 'about 1[01] times .* zone_id "W", which suggests two currencies'),
        (months, 'sales: column "date" moves in monthly steps'),
        (costs_of_a_case, 'costs: column "unit_cost" is above the selling price in 1 of 1 rows'),
        (costs_in_lower_case, 'costs: column "product_id" has "a", where sales has "A"'),
    ],
)
def test_a_mistake_in_a_whole_table_stops_the_run_with_its_remedy(embedded, tmp_path, mistake, message):
    mistake(tables := shop())
    with pytest.raises(InputError, match=message):
        priced(embedded, tmp_path / "w", tables)
    assert not (tmp_path / "w").exists()


@pytest.mark.parametrize(("job", "table"), [("clearance", "daily"), ("seasonal", "history")])
def test_line_totals_are_refused_in_every_history(embedded, job, table):
    tables, as_of = retailer(job, 0)
    totalled = tables[table].assign(price=lambda rows: (rows["price"] * rows["units"].clip(lower=0)).round(2))
    with pytest.raises(InputError, match=f'{table}: column "price" rises with "units"'):
        screened(embedded, job, tables | {table: totalled}, as_of)


def test_a_key_size_that_misses_only_by_its_case_is_refused(embedded):
    tables, as_of = retailer("clearance", 0)
    sizes = tables["key_sizes"].assign(size=lambda rows: rows["size"].str.lower())
    with pytest.raises(InputError, match='key_sizes: column "size" has "m", where daily has "M"'):
        screened(embedded, "clearance", tables | {"key_sizes": sizes}, as_of)


def test_a_misspelt_label_is_named_and_kept(embedded):
    tables = shop()
    tables["sales"].loc[5, "channel"] = "stroe"
    [entry] = screened(embedded, "omnichannel", tables, AS_OF)[0].itertuples()
    assert entry.action == "kept" and entry.reason.startswith('"stroe" may stand for "store"')


def test_weeks_of_empty_shelves_are_noted_and_leave_the_forecast_alone(embedded, tmp_path):
    tables = shop()
    _, clean = priced(embedded, tmp_path / "clean", tables)
    tables["sales"].loc[tables["sales"]["date"].isin([*WEEKS[30:36], *WEEKS[-6:-1]]), "units"] = 0
    result, prices = priced(embedded, tmp_path, tables)
    assert prices["current_units"].sum() == pytest.approx(clean["current_units"].sum(), rel=0.05)
    assert not result.warnings and any(
        f"sold nothing from {WEEKS[30]:%Y-%m-%d}" in note for note in result.notes
    )


def test_a_slow_sellers_zeros_are_demand(embedded):
    tables = shop()
    tables["sales"]["units"] = (tables["sales"].index % 7 == 0) * 40
    assert screened(embedded, "omnichannel", tables, AS_OF)[0].empty


@pytest.mark.parametrize(
    ("job", "table", "place", "day"),
    [("clearance", "daily", "store_id", "date"), ("seasonal", "history", "location_id", "period_starts_on")],
)
def test_a_shut_store_is_an_absence(embedded, job, table, place, day):
    tables, as_of = retailer(job, 0)
    rows = tables[table].copy()
    last = rows[day].max()
    shut = (rows[place] == rows[place].iloc[0]) & (rows[day] > last - pd.Timedelta(days=14))
    rows.loc[shut, "units"] = 0
    [entry] = screened(embedded, job, tables | {table: rows}, as_of)[0].itertuples()
    assert (
        entry.kind == "absence"
        and entry.reason.endswith("was shut")
        and f"to {last:%Y-%m-%d}" in entry.reason
    )


def test_returns_are_notes_and_no_faults(embedded):
    tables = shop()
    tables["sales"].loc[[3, 4], "units"] = -1
    results = shelfwise_jobs.validate("omnichannel", tables, spark=embedded, quiet=True)
    assert results.query("bad_rows > 0")[["kind", "bad_rows"]].to_numpy().tolist() == [["note", 2]]


def test_a_forecast_without_precedent_is_flagged_and_left_to_a_person(embedded, tmp_path):
    tables = shop(products=("A", "B"))
    priced(embedded, tmp_path, tables)
    collapsed = tables["sales"].assign(units=lambda rows: rows["units"].where(rows["product_id"] == "A", 3))
    result = shelfwise_jobs.run(
        "omnichannel",
        tables | {"sales": collapsed},
        warehouse=tmp_path,
        as_of=AS_OF,
        stage="optimize",
        config={"auto_approve": {"max_change": 1}},
        spark=embedded,
    )
    prices = read(tmp_path, "prices", "omnichannel").set_index("product_id")
    assert (
        prices["flag"]["A"].isna().all()
        and prices["flag"]["B"].str.match(r"The forecast of \d+ units is").all()
    )
    assert set(read(tmp_path, "approved", "omnichannel")["product_id"]) == {"A"} and result.warnings


@pytest.mark.parametrize(
    ("job", "table", "other"),
    [
        ("clearance", "daily", "regular_price"),
        ("seasonal", "history", "list_price"),
        ("launch", "offers", "msrp"),
        ("omnichannel", "sales", "unit_cost"),
    ],
)
def test_a_price_column_in_cents_is_refused_with_both_columns_named(embedded, job, table, other):
    tables, as_of = retailer(job, 0)
    cents = tables[table].assign(price=lambda rows: rows["price"] * 100)
    with pytest.raises(InputError, match=f'"{other}" is about .* for column "price" of {table} .* in cents'):
        screened(embedded, job, tables | {table: cents}, as_of)


def test_line_totals_in_some_products_are_refused(embedded):
    tables = shop(products=("A", "B", "C"))
    sales = tables["sales"]
    sales.loc[sales["product_id"] == "B", "price"] *= sales["units"]
    with pytest.raises(InputError, match=r'in 4 of 12 series \(such as product_id "B".*"revenue"'):
        screened(embedded, "omnichannel", tables, AS_OF)


def test_unit_prices_given_as_revenue_are_not_blamed_on_the_costs_alone(embedded):
    tables = shop()
    tables["sales"] = tables["sales"].rename(columns={"price": "revenue"})
    with pytest.raises(InputError, match=r'"unit_cost".*"price" of sales is too low.*"revenue"'):
        screened(embedded, "omnichannel", tables, AS_OF)


def test_one_stray_date_does_not_hide_monthly_totals(embedded):
    months(tables := shop())
    tables["sales"].loc[3, "date"] += pd.Timedelta(days=1)
    with pytest.raises(InputError, match="moves in monthly steps"):
        screened(embedded, "omnichannel", tables, AS_OF)
