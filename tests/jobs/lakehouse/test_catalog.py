"""Every command on a catalog's tables, found from the warehouse's folder alone."""

import json
from datetime import timedelta

import pandas as pd
import pytest
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrameReader

import shelfwise_jobs
from shelfwise.errors import InputError
from shelfwise_jobs.cli import warehouse as commands
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.runtime.config.loading import load_connection, load_settings
from shelfwise_jobs.runtime.engine.catalogs import quoted_name
from shelfwise_jobs.runtime.request import as_date
from shelfwise_jobs.runtime.warehouse.opening import open_warehouse
from shelfwise_jobs.runtime.warehouse.results import read_ledger
from tests.jobs.review.test_access import csrf, visitor
from tests.jobs.test_experiments import PRICE_JOBS
from tests.jobs.toy import AS_OF, JOB, ODD, prices, read, run_toy, tables


def test_a_job_is_approved_reviewed_exported_and_withdrawn(real_spark, schema, tmp_path, capsys):
    inputs, as_of, only = PRICE_JOBS["seasonal"]
    folder, out = str(tmp_path / "files"), str(tmp_path / "approved.parquet")
    config = {"catalog": schema, "auto_approve": {"max_change": 0}}
    run = shelfwise_jobs.run("seasonal", inputs, warehouse=folder, as_of=as_of, only=only, config=config)
    store, client = ReviewStore(folder), visitor(folder)
    automatic, [row, *_] = (store.worklist(state=state)["rows"] for state in ("approved", "pending"))
    assert automatic and {each["changes"] for each in automatic} == {0}

    item = row | {"key": json.dumps(row["key"])}
    headers = {"X-CSRF-Token": csrf(client.get("/"))}
    assert client.post("/api/explain", json={"item": item}, headers=headers).json["pictures"]
    assert client.get(f"/reports/{run.run_id}").status_code == 200
    lines = store.recommendation("seasonal", as_of, row["key"]).lines
    held = lines.assign(price=lines["current_price"])[[*find_job("seasonal").headline.key, "price"]]
    store.decide([row], "override", "buyer", changes=held.to_dict("records"))
    store.decide(automatic[:1], "reject", "buyer")
    commands.export("seasonal", folder, out, approved=True)
    exported, table = pd.read_parquet(out), real_spark.table(f"{schema}.seasonal_approved")
    assert len(exported) == table.count() == sum(each["lines"] for each in [row, *automatic[1:]])
    assert (exported["price"] == exported["current_price"]).all()
    assert len(shelfwise_jobs.experiment("seasonal", warehouse=folder, strata=[]).assignment) == 6

    commands.withdraw("seasonal", folder, str(as_date(as_of)))
    commands.runs(folder)
    assert "done, withdrawn" in capsys.readouterr().out
    assert real_spark.table(f"{schema}.seasonal_approved").isEmpty()


def test_upkeep_touches_only_its_own_tables_and_later_runs_follow_the_folder(
    real_spark, schema, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(commands, "find_job", lambda _: JOB)
    real_spark.sql(f"CREATE TABLE {schema}.toy_calendar USING delta AS SELECT DATE'2001-01-01' AS as_of")
    run_toy(real_spark, tmp_path, as_of=AS_OF - timedelta(9), config={"catalog": schema})
    assert run_toy(real_spark, tmp_path).table == f"{schema}.`toy_prices`"
    commands.maintain(str(tmp_path), keep_days=0, vacuum_hours=0)
    assert (
        set(read(tmp_path, "prices")["as_of"]) == {AS_OF}
        and real_spark.table(f"{schema}.toy_calendar").count()
    )
    commands.export("toy", str(tmp_path), out := str(tmp_path / "odd.csv"), only=[f"shop={ODD}"])
    assert list(pd.read_csv(out)["price"]) == [31]

    elsewhere = tmp_path / "another machine"
    with pytest.raises(InputError, match="--set catalog=NAME"):
        read_ledger(elsewhere)
    assert len(read_ledger(open_warehouse(elsewhere, [{"catalog": schema}]))) == 2


def test_a_folder_with_tables_of_its_own_is_not_taken_for_its_catalog(embedded, tmp_path):
    (tmp_path / "_catalogs").mkdir()
    (tmp_path / "_catalogs" / "main.pricing.json").write_text('{"version": 1}')
    with pytest.raises(InputError, match=r"keeps its tables in main\.pricing"):
        run_toy(embedded, tmp_path)
    (tmp_path / "_catalogs" / "main.trial.json").write_text('{"version": 1}')
    with pytest.raises(InputError, match=r"main\.pricing and main\.trial"):
        open_warehouse(tmp_path)
    run_toy(embedded, tmp_path, config={"catalog": None})
    with pytest.raises(InputError, match="has tables of its own"):
        open_warehouse(tmp_path)
    run_toy(embedded, tmp_path)
    assert len(read_ledger(open_warehouse(tmp_path, [{"catalog": None}]))) == 2
    with pytest.raises(InputError, match="no effect here"):
        commands.runs(str(tmp_path), assignments=["schema=main.pricing"])


def test_a_schema_that_is_not_there_is_bad_input(real_spark, tmp_path):
    with pytest.raises(InputError, match='no schema "my-shop"'):
        run_toy(real_spark, tmp_path / "w", config={"catalog": "my-shop"})
    assert not (tmp_path / "w").exists()


def test_a_view_and_a_table_that_refuses_time_travel_are_read(real_spark, schema, tmp_path, monkeypatch):
    for name, rows in tables().items():
        real_spark.createDataFrame(rows.dropna(axis=1, how="all")).write.format("delta").saveAsTable(
            f"{schema}.{name}"
        )
    real_spark.sql(f"CREATE VIEW {schema}.open_shops AS SELECT shop, 'fine' AS mood FROM {schema}.shops")
    option = DataFrameReader.option

    def filtered(reader, key, value):  # as Unity Catalog does where a table has row filters
        if key == "versionAsOf":
            raise AnalysisException("Time travel is not supported on tables with row filters.")
        return option(reader, key, value)

    monkeypatch.setattr(DataFrameReader, "option", filtered)
    inputs = {"shops": {"table": f"{schema}.open_shops"}, "sales": {"table": f"{schema}.sales"}}
    run_toy(real_spark, tmp_path, "unused", config={"inputs": inputs})
    assert prices(tmp_path) == {"007": 11.0, "b": 21.0, ODD: 31.0}
    assert "at or after Delta version 0" in read_ledger(tmp_path)["input_versions"][0]


@pytest.mark.parametrize(
    ("given", "quoted"),
    [
        ("main.shop", "main.shop"),
        ("my-lake.shop.daily sales", "`my-lake`.shop.`daily sales`"),
        ("`my-lake`.`a.b`", "`my-lake`.`a.b`"),
        ("a`; DROP x", "`a``; DROP x`"),
    ],
)
def test_names_are_quoted_where_sql_needs_it(given, quoted):
    assert quoted_name(given) == quoted


def test_a_catalog_may_have_a_hyphen_and_a_mistyped_key_is_refused(tmp_path):
    assert load_settings(JOB, [{"catalog": "my-lake.pricing"}]).catalog == "my-lake.pricing"
    opened = open_warehouse(tmp_path, [{"catalog": "my-lake.pricing", "rules": {"any": "job's"}}])
    assert opened.address("launch", "prices") == "`my-lake`.pricing.`launch_prices`"
    with pytest.raises(InputError, match='Did you mean "catalog"'):
        load_connection([{"catalgo": "main"}])
