"""A warehouse in format 1, once a run of this release has added its columns."""

import shutil
from datetime import timedelta

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise_jobs.cli import warehouse as commands
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.runtime.request import as_date
from shelfwise_jobs.runtime.warehouse.results import decisions, read_ledger
from tests.jobs.test_experiments import PRICE_JOBS
from tests.jobs.test_formats import STORED
from tests.jobs.toy import read

GAINED = ["flag", "currency", "tax_rate", "product_name"]


@pytest.fixture
def warehouse(tmp_path):
    shutil.unpack_archive(STORED / "format-1.zip", tmp_path / "w")
    return tmp_path / "w"


def approved(warehouse, job, as_of):
    out = warehouse.parent / "approved.parquet"
    commands.export(job, str(warehouse), out, as_of=str(as_of), approved=True)
    return pd.read_parquet(out)


def test_what_format_1_lacks_is_empty_and_its_dates_can_be_withdrawn(warehouse):
    job, (_, as_of, _) = find_job("clearance"), PRICE_JOBS["clearance"]
    rows = decisions(warehouse, job, "prices")[0].to_table().to_pandas()
    assert list(rows) == [*job.headline.names, "run_id", "as_of"] and rows[GAINED].isna().all(axis=None)
    assert approved(warehouse, "clearance", as_of)[GAINED].isna().all(axis=None)
    for table, column in (("weeks", "currency"), ("validation", "kind")):
        assert decisions(warehouse, job, table)[0].to_table().to_pandas()[column].isna().all()
    before = read_ledger(warehouse).drop(columns="withdrawn_by")
    commands.withdraw("clearance", str(warehouse), str(as_of))
    pd.testing.assert_frame_equal(read_ledger(warehouse).drop(columns="withdrawn_by").iloc[:-1], before)
    assert read(warehouse, "approved", "clearance").empty and read(warehouse, "prices", "clearance").empty


@pytest.mark.parametrize("job", ["omnichannel", "seasonal"])
def test_old_and_new_rows_are_reviewed_exported_and_followed_up_alike(embedded, warehouse, job):
    tables, old, only = PRICE_JOBS[job]
    old = as_date(old)
    new, store, key = old + timedelta(1), ReviewStore(warehouse), list(find_job(job).headline.key)
    options = {"warehouse": warehouse, "spark": embedded, "quiet": True}
    before = approved(warehouse, job, old)
    shelfwise_jobs.run(job, tables, as_of=new, only=only, config={"currency": {"code": "EUR"}}, **options)
    pd.testing.assert_frame_equal(approved(warehouse, job, old), before)
    assert list(read_ledger(warehouse)["format_version"][-2:]) == [1, 6]

    for day, currency in ((old, None), (new, "EUR")):
        first, second = store.worklist(job, "pending", as_of=day)["rows"][:2]
        line = store.recommendation(job, day, second["key"]).lines.iloc[0]
        store.decide([first], "approve", "buyer")
        store.decide([second], "override", "buyer", changes=[line[[*key, "price"]].to_dict()])
        rows = approved(warehouse, job, day)
        assert len(rows) == first["lines"] + second["lines"] + len(before) * (day == old)
        assert set(rows["currency"]) == {currency} and set(rows["review"]) == {"approved", "overridden"}
        assert (read(warehouse, "approved", job)["as_of"] == day).sum() == len(rows)
    assert shelfwise_jobs.outcomes(job, tables, as_of=new + timedelta(7), **options).table

    shelfwise_jobs.run(job, tables, as_of=old, only=only, **options)
    assert decisions(warehouse, find_job(job), "prices", old)[0].to_table()["tax_rate"].null_count == 0
    assert len(approved(warehouse, job, old)) == (read(warehouse, "approved", job)["as_of"] == old).sum()
    assert all(summary["approved_missing"] == 0 for summary in store.overview()["jobs"])


def test_a_rerun_adds_the_new_columns_to_the_headline_table_on_either_engine(spark, warehouse):
    tables, as_of, _ = PRICE_JOBS["omnichannel"]
    product = read(warehouse, "prices", "omnichannel")["product_id"].min()
    options = {"stage": "optimize", "only": {"product_id": product}, "config": {"currency": "EUR"}}
    shelfwise_jobs.run("omnichannel", tables, warehouse=warehouse, as_of=as_of, spark=spark, **options)
    rows = read(warehouse, "prices", "omnichannel")
    assert "fault" in set(read(warehouse, "validation", "omnichannel")["kind"])
    assert list(rows["currency"]) == ["EUR" if name == product else None for name in rows["product_id"]]
    assert (
        len(approved(warehouse, "omnichannel", as_of)) == len(read(warehouse, "approved", "omnichannel")) > 0
    )
