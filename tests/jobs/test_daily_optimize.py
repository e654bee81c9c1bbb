"""`--stage optimize` on a kept history decides as it would on the whole one, and misses no correction."""

import json
import shutil
from datetime import timedelta

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.console import Console
from shelfwise_jobs.runtime.inputs.intake import admit
from shelfwise_jobs.runtime.inputs.screening import step
from shelfwise_jobs.runtime.inputs.settled import splitting
from shelfwise_jobs.runtime.request import make_request, start
from shelfwise_jobs.runtime.warehouse.results import decisions, read_ledger
from tests.jobs import toy
from tests.jobs.clearance.test_job import MARKET, TABLES
from tests.jobs.screening import shop

DAYS = pd.date_range(end=toy.AS_OF - timedelta(1), periods=100).date
SALES = pd.DataFrame({"shop": "b", "date": DAYS, "price": 10.0, "cost": None}).astype({"cost": float})


@pytest.fixture(autouse=True)
def any_history_is_large(monkeypatch):
    monkeypatch.setattr(splitting, "FEWEST_ROWS", 1)
    monkeypatch.setattr(step, "MANY_ROWS", 1)


def reused(result):
    return any("only later ones were checked" in note for note in result.notes)


def both_ways(spark, job, warehouse, tables, as_of, **options):
    """The result with the kept history, whose every table must equal that of a run that reads it all."""
    found = []
    for scenario, config in (("kept", {}), ("whole", {"keep_history": False})):
        shared = {"warehouse": warehouse, "as_of": as_of, "spark": spark, "quiet": True, **options}
        result = shelfwise_jobs.run(job, tables, stage="optimize", scenario=scenario, config=config, **shared)
        assert reused(result) == (scenario == "kept") and not result.exit_code
        found.append((result, {}))
        for name in (find_job(job).headline.name, "gains"):
            rows = decisions(warehouse, find_job(job), name, as_of, scenario)[0].to_table().to_pandas()
            key = list(next(t.key for t in find_job(job).optimize.tables if t.name == name))
            found[-1][1][name] = rows.drop(columns="run_id").sort_values(key, ignore_index=True)
    for name, rows in found[0][1].items():
        assert len(rows)
        pd.testing.assert_frame_equal(rows, found[1][1][name], check_exact=True)
    return found[0][0], found[0][1][find_job(job).headline.name]


def fit(spark, job, warehouse, tables, as_of, **options):
    shelfwise_jobs.run(
        job, tables, warehouse=warehouse, as_of=as_of, spark=spark, quiet=True, stage="fit", **options
    )


@pytest.mark.parametrize("job", ["launch", "seasonal"])
def test_the_decisions_are_those_of_the_whole_history(embedded, tmp_path, job):
    sample = find_job(job).simulate(1, 3)
    column = find_job(job).scope_by[0]
    only = {column: min(next(rows[column] for rows in sample.tables.values() if column in rows))}
    fit(embedded, job, tmp_path, sample.tables, sample.as_of - timedelta(7), only=only)
    both_ways(embedded, job, tmp_path, sample.tables, sample.as_of, only=only)


def test_clearance_adds_new_days_to_its_kept_sums(spark, tmp_path):
    """One old and one new value are spoilt, and a store has been shut since before the rows settled."""
    daily = TABLES["daily"].astype({"units": float}).reset_index(drop=True)
    age = (pd.Timestamp(MARKET.as_of) - daily["date"]).dt.days
    daily.loc[[age[age == 60].index[0], age[age == 2].index[0]], "units"] = 9000
    daily.loc[(daily["store_id"] == daily["store_id"].iloc[-1]) & (age < 50), "units"] = 0
    tables = TABLES | {"daily": daily}
    fit(spark, "clearance", tmp_path, tables, MARKET.as_of - timedelta(4))
    result, _ = both_ways(spark, "clearance", tmp_path, tables, MARKET.as_of)
    assert any('"units" has 1 implausible value' in text for text in result.warnings)
    assert any("the store was shut" in text for text in result.notes)


@pytest.mark.parametrize("change", ["planned ahead", "key sizes", "calendar", "rolling export"])
def test_clearance_sums_again_what_its_kept_sums_no_longer_hold_for(embedded, tmp_path, change):
    as_of = MARKET.as_of - timedelta(16 if change == "planned ahead" else 0)
    calendar, daily = TABLES["calendar"], TABLES["daily"]
    before = {
        "key sizes": {"key_sizes": TABLES["key_sizes"].assign(size="S")},
        "calendar": {"calendar": calendar.assign(starts_on=calendar["starts_on"] - pd.Timedelta(weeks=5))},
    }
    fit(embedded, "clearance", tmp_path, TABLES | before.get(change, {}), as_of - timedelta(4))
    if change == "rolling export":
        daily = daily[daily["date"] > daily["date"].min() + pd.Timedelta(days=3)]
    result, _ = both_ways(embedded, "clearance", tmp_path, TABLES | {"daily": daily}, as_of)
    assert not result.warnings


def test_new_prices_are_judged_against_old_ones_and_old_doubts_still_hold(embedded, tmp_path):
    tables = shop.shop(products=("A", "B", "C"))
    sales, today = tables["sales"], shop.AS_OF.date()
    sales = sales[(sales["product_id"] != "B") | (sales["date"] < shop.WEEKS[-10])].copy()
    for product, price in (("A", 95.0), ("B", 2100.0)):
        own = sales[(sales["product_id"] == product) & (sales["zone_id"] == "S")]
        sales.loc[own["date"].idxmax(), "price"] = price
    fit(embedded, "omnichannel", tmp_path, tables | {"sales": sales}, today - timedelta(7))
    _, prices = both_ways(embedded, "omnichannel", tmp_path, tables | {"sales": sales}, today)
    assert set(prices.loc[prices["flag"].notna(), "product_id"]) >= {"A"}
    request = make_request(find_job("omnichannel"), tables | {"sales": sales}, tmp_path, today)
    with start(request, embedded, Console(True)) as run:
        admit(run, request, stage="optimize")
        assert reused(run) and sorted(row.product_id for row in run.doubts.collect()) == ["A", "B"]


def daily(spark, warehouse, sales, stage="optimize", as_of=toy.AS_OF, **config):
    tables = {"shops": pd.DataFrame({"shop": ["b"]}), "sales": sales}
    return toy.run_toy(spark, warehouse, tables, as_of, stage, config=config)


@pytest.fixture
def kept(embedded, tmp_path):
    assert not reused(daily(embedded, tmp_path, SALES, "all", toy.AS_OF - timedelta(3)))
    return tmp_path


CORRECTIONS = {
    "a value": SALES.assign(price=SALES["price"].mask(SALES.index == 9, 10.01)),
    "a gap": SALES.assign(cost=SALES["cost"].mask(SALES.index == 9, 1.0)),
    "a row removed": SALES.drop(9),
}


@pytest.mark.parametrize("correction", CORRECTIONS)
def test_a_correction_to_an_old_row_is_told_and_read(embedded, kept, correction):
    result = daily(embedded, kept, CORRECTIONS[correction])
    assert not reused(result) and f"the rows of {DAYS[9]} have changed" in result.warnings[0]
    assert reused(daily(embedded, kept, CORRECTIONS[correction]))
    assert f"{DAYS[9]} have changed" in daily(embedded, kept, SALES).warnings[0]


def test_a_correction_in_a_delta_table_is_told_and_a_compaction_is_not(spark, tmp_path):
    source, warehouse = tmp_path / "sales", tmp_path / "warehouse"
    write_deltalake(source, pa.table(SALES[:-2]))
    daily(spark, warehouse, source, "fit", toy.AS_OF - timedelta(2))
    write_deltalake(source, pa.table(SALES[-2:].reset_index(drop=True)), mode="append")
    DeltaTable(source).optimize.compact()
    assert reused(daily(spark, warehouse, source))
    DeltaTable(source).update({"price": "-1"}, predicate=f"date = '{DAYS[0]}'")
    with pytest.raises(InputError, match='"price" has 1 value that is not above 0'):
        daily(spark, warehouse, source)


def test_bad_new_rows_are_refused_and_counted_with_the_old(embedded, tmp_path):
    def spoilt(*rows):
        return SALES.assign(price=SALES["price"].mask(SALES.index.isin(rows), -1.0))

    for limit in (2, 0.02):
        allowing = {"validation": {"max_rejected": limit}}
        daily(embedded, tmp_path, spoilt(5), "fit", **allowing)
        assert reused(daily(embedded, tmp_path, spoilt(5, 98), **allowing))
        with pytest.raises(InputError, match="2 values that are not above 0"):
            daily(embedded, tmp_path, spoilt(5, 98, 99), **allowing)
    with pytest.raises(InputError, match='"date" has 1 value that is empty'):
        daily(
            embedded,
            tmp_path,
            pd.concat([spoilt(5), *[SALES[:1].assign(date=None)], spoilt(99)[-1:]]),
            **allowing,
        )


def test_a_run_with_a_mistyped_year_does_not_block_later_ones(embedded, tmp_path):
    daily(embedded, tmp_path, SALES, "fit", toy.AS_OF.replace(year=2262))
    daily(embedded, tmp_path, SALES, "fit")
    assert reused(daily(embedded, tmp_path, SALES))


def test_a_kept_history_that_does_not_apply_is_not_used(embedded, kept):
    daily(embedded, kept, SALES, "fit", toy.AS_OF - timedelta(9))
    assert not reused(daily(embedded, kept, SALES, as_of=toy.AS_OF - timedelta(8)))
    assert reused(daily(embedded, kept, SALES))
    assert not reused(daily(embedded, kept, SALES, screening={"mode": "stop"}))
    assert not reused(daily(embedded, kept, SALES))
    for damage in (lambda copy: [file.unlink() for file in copy.glob("*.parquet")], shutil.rmtree):
        damage(max((kept / "_history" / "toy").glob("*/rows")))
        result = daily(embedded, kept, SALES)
        assert not reused(result) and not result.warnings
    assert len(list((kept / "_history" / "toy").glob("*/"))) == 2


def two_shops(spark, warehouse, shops, stage, sales=None, **options):
    """Shop c has only old sales."""
    sales = pd.concat([SALES, SALES[:10].assign(shop="c")]) if sales is None else sales
    tables = {"shops": pd.DataFrame({"shop": list(shops)}), "sales": sales}
    return toy.run_toy(spark, warehouse, tables, stage=stage, **options)


def test_old_rows_are_checked_again_when_what_they_refer_to_goes(spark, tmp_path):
    two_shops(spark, tmp_path, "bc", "fit")
    with pytest.raises(InputError, match="10 values that are not in shops"):
        two_shops(spark, tmp_path, "b", "optimize")


def test_old_rows_leave_quarantine_when_what_they_refer_to_comes(embedded, tmp_path):
    lenient = {"config": {"validation": {"max_rejected": 0.2}}}
    two_shops(embedded, tmp_path, "b", "fit", **lenient)
    assert reused(two_shops(embedded, tmp_path, "bd", "optimize", **lenient))
    result = two_shops(embedded, tmp_path, "bc", "optimize", **lenient)
    assert not reused(result) and "shops has gained or lost keys" in result.warnings[0]
    assert json.loads(read_ledger(tmp_path)["input_rows"].iloc[-1])["sales"] == 110


def test_a_change_is_told_until_the_whole_job_is_fitted_again(embedded, tmp_path):
    def warnings(stage, **options):
        return two_shops(embedded, tmp_path, "b", stage, CORRECTIONS["a value"], **options).warnings

    two_shops(embedded, tmp_path, "b", "fit", SALES)
    for stage, options in (("all", {"only": {"shop": "b"}}), ("optimize", {}), ("optimize", {})):
        assert f"the rows of {DAYS[9]} have changed" in warnings(stage, **options)[0]
    assert not warnings("fit") and not warnings("optimize")


def test_a_changed_mapping_is_told(embedded, kept):
    result = daily(embedded, kept, SALES.assign(net=9.0), inputs={"sales": {"columns": {"price": "net"}}})
    assert not reused(result) and "the settings by which they are read, have changed" in result.warnings[0]


def test_a_column_that_only_new_files_have_is_read(embedded, tmp_path):
    tables, today = shop.shop(), shop.AS_OF.date()
    sales, folder = tables["sales"], tmp_path / "sales"
    folder.mkdir()
    sales = sales.assign(date=sales["date"].dt.date)
    new = sales["date"] == sales["date"].max()
    sales[~new].to_parquet(folder / "old.parquet", index=False)
    fit(embedded, "omnichannel", tmp_path / "warehouse", tables | {"sales": folder}, today - timedelta(7))
    sales[new].assign(promo_flyer=0.0).to_parquet(folder / "new.parquet", index=False)
    options = {"warehouse": tmp_path / "warehouse", "as_of": today, "spark": embedded, "stage": "optimize"}
    result = shelfwise_jobs.run("omnichannel", tables | {"sales": folder}, **options)
    assert not result.exit_code and "its columns" in result.warnings[0]


def test_a_rolling_export_keeps_the_absences_that_began_in_the_settled_rows(embedded, tmp_path):
    tables = shop.shop(products=("A", "B", "C"))
    sales, today = tables["sales"].copy(), shop.AS_OF.date()
    gone = (sales["product_id"] == "A") & (sales["zone_id"] == "S") & (sales["date"] >= shop.WEEKS[-12])
    sales.loc[gone, "units"] = 0
    fit(embedded, "omnichannel", tmp_path, tables | {"sales": sales}, today - timedelta(7))
    rolled = tables | {"sales": sales[sales["date"] > shop.WEEKS[0]]}
    result, _ = both_ways(embedded, "omnichannel", tmp_path, rolled, today)
    assert any(f"sold nothing from {shop.WEEKS[-12]:%Y-%m-%d}" in note for note in result.notes)
