"""Warehouses that earlier releases wrote must open whole. Never make a stored one again: add the next version's.

`python -m tests.jobs.test_formats` stores one in the current format, with the embedded engine.
"""

import shutil
import tempfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

import shelfwise_jobs
from shelfwise.assortment.market import simulate_market
from shelfwise_jobs.registry import JOBS, find_job
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.review.what_if.valuation import WhatIf
from shelfwise_jobs.runtime.config.settings import EngineSettings
from shelfwise_jobs.runtime.engine.sessions import open_engine
from shelfwise_jobs.runtime.tables.system import FORMAT_VERSION
from shelfwise_jobs.runtime.warehouse import upkeep
from shelfwise_jobs.runtime.warehouse.results import decisions, read_ledger
from tests.jobs.test_experiments import PRICE_JOBS
from tests.jobs.toy import read

STORED = Path(__file__).parent / "stored"


@pytest.fixture
def warehouse(tmp_path):
    shutil.unpack_archive(STORED / "format-1.zip", tmp_path)
    return tmp_path


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", JOBS)
def test_stored_decisions_models_and_reviews_open(tmp_path, name, version):
    job, warehouse = find_job(name), tmp_path
    shutil.unpack_archive(STORED / f"format-{version}.zip", warehouse)
    rows = decisions(warehouse, job, job.headline.name)[0].to_table().to_pandas()
    assert len(rows) and set(job.headline.names) <= set(rows)
    if job.review:
        for table in job.fit.tables:
            since = {"fit_errors": 4, "peaks": 5}.get(table.name, 2 if table.optional else 1)
            if version >= since:
                stored, opened = (
                    read(warehouse, table.name, name),
                    decisions(warehouse, job, table.name)[0].to_table(),
                )
                assert set(table.names) | set(stored) <= set(opened.column_names) and len(opened) == len(
                    stored
                )
        store, money = ReviewStore(warehouse), f"expected_{job.review.measure}"
        [approved] = store.worklist(job=name, state="approved")["rows"]
        what_if = WhatIf(
            warehouse, name, store.recommendation(name, approved["as_of"], approved["key"]).lines
        )
        assert np.allclose(what_if.revalue([]).lines[money], what_if.lines[money], atol=0.01)


def test_either_engine_extends_what_the_embedded_one_and_deltalake_wrote(engine, warehouse):
    tables, as_of, _ = PRICE_JOBS["omnichannel"]
    before = (
        read(warehouse, "prices", "omnichannel").set_index(["product_id", "zone_id", "channel"]).sort_index()
    )
    list(upkeep.maintain(warehouse, None, 0, find_job))
    only = {"product_id": before.index[0][0]}
    result = shelfwise_jobs.run(
        "omnichannel",
        tables,
        warehouse=warehouse,
        as_of=as_of,
        stage="optimize",
        only=only,
        config=find_job("omnichannel").review.earlier_settings,
        spark=engine.spark,
    )
    after = read(warehouse, "prices", "omnichannel").set_index(before.index.names).sort_index()
    assert after["price"].equals(before["price"]) and 0 < (after["run_id"] == result.run_id).sum() < len(
        after
    )
    assert ReviewStore(warehouse).worklist(job="omnichannel", state="approved")["total"] == 1
    assert "gain_totals leaves out" in " ".join(result.warnings)
    if engine.name == "spark":  # and back again
        with open_engine(EngineSettings(kind="embedded")) as other:
            shelfwise_jobs.run(
                "omnichannel", tables, warehouse=warehouse, as_of=as_of, stage="optimize", spark=other.spark
            )
            shelfwise_jobs.run(
                "omnichannel",
                tables,
                warehouse=warehouse,
                as_of=as_of + timedelta(1),
                stage="optimize",
                spark=other.spark,
            )
        assert len(read(warehouse, "prices", "omnichannel")) == 2 * len(before)
    assert set(read_ledger(warehouse)["outcome"]) == {"done"}


if __name__ == "__main__":
    chain, experiment = simulate_market(categories=1, products=5, stores=3), find_job("impact").simulate(1, 0)
    samples = PRICE_JOBS | {
        "assortment": (chain.tables, chain.as_of, None),
        "impact": (experiment.tables, experiment.as_of, None),
    }
    with tempfile.TemporaryDirectory() as folder, open_engine(EngineSettings(kind="embedded")) as running:
        for name, (tables, as_of, only) in samples.items():
            shelfwise_jobs.run(name, tables, warehouse=folder, as_of=as_of, only=only, spark=running.spark)
            if find_job(name).review:
                store = ReviewStore(folder)
                store.decide(store.worklist(job=name)["rows"][:1], "approve", "test")
        shutil.rmtree(Path(folder, "reports"))
        for commit in Path(folder).rglob("*.json"):  # the engine notes where it wrote
            commit.write_text(commit.read_text().replace(folder, "/warehouse"))
        assert not (STORED / f"format-{FORMAT_VERSION}.zip").exists()
        shutil.make_archive(STORED / f"format-{FORMAT_VERSION}", "zip", folder)
