"""`shelfwise migrate` on the warehouses that earlier releases stored."""

import shutil

import pandas as pd
import pytest

import shelfwise_jobs
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.review.what_if.valuation import WhatIf
from shelfwise_jobs.runtime.tables.system import FORMAT_VERSION, LEDGER
from shelfwise_jobs.runtime.warehouse.contents import contracts
from shelfwise_jobs.runtime.warehouse.migration import migrate
from shelfwise_jobs.runtime.warehouse.opening import open_warehouse
from tests.jobs.test_experiments import PRICE_JOBS
from tests.jobs.test_formats import STORED
from tests.jobs.toy import read


def unpacked(folder, version=1):
    shutil.unpack_archive(STORED / f"format-{version}.zip", folder)
    return folder


def every_table(warehouse):
    found = {
        (job, table.name): read(warehouse, table.name, job)
        for job in JOBS
        for table in (warehouse / job).iterdir()
    }
    return found | {(None, LEDGER.name): read(warehouse, LEDGER.name, None)}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_stored_table_is_one_that_its_job_declares(tmp_path, version):
    for job in JOBS:
        assert {table.name for table in (unpacked(tmp_path, version) / job).iterdir()} <= set(
            contracts(find_job(job))
        )


def test_format_1_gains_every_column_and_keeps_every_value(engine, tmp_path):
    before = every_table(unpacked(tmp_path))
    config = [{"engine": {"kind": "spark"}}] if engine.name == "spark" else []
    with open_warehouse(tmp_path, config, engine.spark) as warehouse:
        assert "withdrawn_by" in dict(migrate(warehouse, find_job))[f"{tmp_path}/runs"]
    assert list(migrate(open_warehouse(tmp_path), find_job)) == []
    for (job, name), rows in every_table(tmp_path).items():
        old = before[job, name]
        contract = contracts(find_job(job))[name] if job else LEDGER
        assert set(contract.expand(rows).names) <= set(rows)
        pd.testing.assert_frame_equal(rows[list(old)], old)
        assert rows.drop(columns=list(old)).isna().all(axis=None)
    seen = engine.spark.read.format("delta").load(str(tmp_path / "clearance" / "approved"))
    assert seen.where("currency IS NULL").count() == len(before["clearance", "approved"]) > 0


@pytest.mark.parametrize("job", PRICE_JOBS)
def test_migrated_models_and_reviews_give_what_they_gave(embedded, tmp_path, job):
    inputs, as_of, only = PRICE_JOBS[job]
    plain, migrated = unpacked(tmp_path / "plain"), unpacked(tmp_path / "migrated")
    assert list(migrate(open_warehouse(migrated), find_job))
    found = []
    for warehouse in (plain, migrated):
        store = ReviewStore(warehouse)
        [row] = store.worklist(job=job, state="approved")["rows"]
        valued = WhatIf(warehouse, job, store.recommendation(job, as_of, row["key"]).lines).revalue([]).lines
        options = {"as_of": as_of, "only": only, "stage": "optimize", "spark": embedded, "quiet": True}
        shelfwise_jobs.run(job, inputs, warehouse=warehouse, **options)
        rows = read(warehouse, "prices", job).sort_values(list(find_job(job).headline.key))
        found.append([*valued["expected_units"], *rows["price"], *rows["expected_units"]])
    assert found[1] == pytest.approx(found[0], nan_ok=True)
