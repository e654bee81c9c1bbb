from pathlib import Path

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise.launch.market import simulate_market
from shelfwise_jobs.runtime.partitions.saved_inputs import unpack
from tests.jobs.agreement import assert_engines_agree, shuffled
from tests.jobs.toy import read

RETAILER = simulate_market()
TABLES = RETAILER.tables
DEPARTMENT = TABLES["styles"]["department"].iloc[0]


def price(spark, warehouse, tables=TABLES, **options):
    options = {"only": {"department": DEPARTMENT}} | options
    result = shelfwise_jobs.run(
        "launch", tables, warehouse=warehouse, as_of=RETAILER.as_of, spark=spark, **options
    )
    return result, read(warehouse, "prices", "launch")


def added(**rows):
    return TABLES | {
        name: pd.concat([TABLES[name], pd.DataFrame(new)], ignore_index=True) for name, new in rows.items()
    }


def test_coming_events_are_priced_within_the_rules_and_truly_earn_more(engine, tmp_path, request):
    result, prices = price(engine.spark, tmp_path, shuffled(TABLES, engine))
    assert result.exit_code == 0 and Path(result.report).exists()
    raised = prices.query("price != current_price").merge(TABLES["styles"][["style_id", "msrp"]])
    rise = (raised["price"] - raised["current_price"]).round(2)
    assert len(raised) and (rise > 0).all() and (rise % 5 == 0).all()
    assert (raised["price"] <= 0.8 * raised["msrp"] + 1e-9).all() and (
        rise[raised["current_price"] < 50] == 5
    ).all()
    today = prices.assign(price=prices["current_price"])
    assert RETAILER.expected_sales(prices) @ prices["price"] > RETAILER.expected_sales(today) @ today["price"]
    assert_engines_agree(request, prices, ["event_id", "style_id"])


def test_a_stored_model_prices_one_event_as_the_whole_run_did(embedded, tmp_path):
    _, whole = price(embedded, tmp_path)
    result, again = price(
        embedded,
        tmp_path,
        stage="optimize",
        only={"event_id": whole["event_id"].iloc[0], "department": DEPARTMENT},
    )
    assert 0 < (again["run_id"] == result.run_id).sum() < len(again)
    both = whole.merge(again, on=["event_id", "style_id"])
    assert len(both) == len(whole) and (both["expected_revenue_x"] == both["expected_revenue_y"]).all()


def test_awkward_cases_each_get_a_sensible_result(embedded, tmp_path):
    start = pd.Timestamp(RETAILER.as_of) + pd.Timedelta(days=2)
    model = TABLES["styles"].iloc[0].to_dict()
    new = {
        "alone": {"subclass": "New", "brand": "New"},
        "dear": {"msrp": 50.0},
        "first": {"department": "Pets"},
    }
    sale = (
        TABLES["sales"]
        .merge(TABLES["styles"].loc[lambda s: s["department"] == DEPARTMENT, ["style_id"]])
        .iloc[0]
        .to_dict()
    )
    size = ["event_id", "style_id", "size"]
    stock = TABLES["stock"].set_index(size)["units"][tuple(sale[name] for name in size)]
    oversold = [sale | {"units": 1}] * int(stock + 1)  # in ordinary orders, which screening lets through
    tables = added(
        events=[{"event_id": "E", "starts_at": start, "ends_at": start + pd.Timedelta(days=2)}],
        styles=[model | {"style_id": name, "msrp": 200.0} | changes for name, changes in new.items()],
        offers=[{"event_id": "E", "style_id": name, "price": 79.9} for name in new],
        stock=[{"event_id": "E", "style_id": name, "size": "M", "units": 3} for name in new],
        sales=[sale | {"sold_at": start - pd.Timedelta(days=2, seconds=1)}, sale | {"units": 500}, *oversold],
    )
    result, prices = price(embedded, tmp_path, tables, only={"department": [DEPARTMENT, "Pets"]})
    assert result.exit_code == 0
    assert "1 lines are stamped before or after" in str(result.notes) and "1 sizes sold more" in str(
        result.notes
    )
    assert "1 implausible value (row left out): 500," in str(result.warnings)
    prices = prices.set_index("style_id")
    assert 0 < prices["expected_units"]["alone"] <= 3
    assert prices["price"]["dear"] == prices["price"]["first"] == 79.9 and "MSRP" in prices["reason"]["dear"]
    assert list(read(tmp_path, "status", "launch").query("department == 'Pets'")["status"]) == ["held"]


def test_an_event_under_way_is_not_priced_but_competes(embedded, tmp_path):
    today, day = pd.Timestamp(RETAILER.as_of), pd.Timedelta(days=1)
    tables = added(
        events=[{"event_id": "on", "starts_at": today - day, "ends_at": today + 60 * day}],
        offers=[{"event_id": "on", "style_id": TABLES["styles"]["style_id"][0], "price": 79.9}],
    )
    _, prices = price(embedded, tmp_path, tables)
    (given,) = read(tmp_path, "workings", "launch").query("input == 'coming' and part != ''")["data"]
    assert set(unpack(given)["event"]) - set(prices["event_id"]) == {"on"}


def test_optional_columns_may_be_absent(embedded, tmp_path):
    required = {"events": 3, "offers": 3}
    tables = TABLES | {name: TABLES[name].iloc[:, :count] for name, count in required.items()}
    tables["styles"] = TABLES["styles"][["style_id", "department", "subclass", "msrp"]]
    result, prices = price(embedded, tmp_path, tables)
    assert result.exit_code == 0 and prices["expected_units"].notna().all()
    with pytest.raises(InputError, match="unit_cost"):
        price(embedded, tmp_path, tables, config={"rules": {"objective": "margin"}})


def test_the_backtest_compares_the_papers_models(embedded):
    scores = shelfwise_jobs.backtest(
        "launch", TABLES, as_of=RETAILER.as_of, only={"department": DEPARTMENT}, spark=embedded
    )
    comparison = scores[scores["segment"] == scores["segment"].iloc[0]]
    assert comparison["method"].nunique() >= 7 and comparison["metric"].nunique() >= 7


def test_unstocked_styles_are_held_and_events_without_sales_are_noted(embedded, tmp_path):
    events, stock, sales = TABLES["events"], TABLES["stock"], TABLES["sales"]
    coming = events["event_id"][events["starts_at"] >= pd.Timestamp(RETAILER.as_of)]
    unstocked = stock["style_id"][stock["event_id"].isin(coming)].unique()[::3]
    tables = TABLES | {
        "stock": stock[~(stock["style_id"].isin(unstocked) & stock["event_id"].isin(coming))],
        "sales": sales[sales["event_id"] != f"{DEPARTMENT}-000"],
    }
    result, prices = price(embedded, tmp_path, tables)
    held = prices.query("stock == 0")
    assert len(held) and (held["price"] == held["current_price"]).all()
    assert held["reason"].str.contains("no stock").all() and (prices["price"] > prices["current_price"]).any()
    assert "1 past events had stock but sold nothing" in str(result.notes)


def test_prices_in_an_untrusted_department_carry_its_warning(embedded, tmp_path):
    _, prices = price(embedded, tmp_path, config={"model": {"min_price_variation": 0.5}})
    warning = read(tmp_path, "fit_summary", "launch")["warning"].iloc[0]
    assert (prices["price"] == prices["current_price"]).all()
    assert set(prices["reason"]) == {f"Held. {warning}"}
