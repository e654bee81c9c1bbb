"""A warehouse on an S3 server on loopback. deploy/lakehouse.py runs every job there, on Spark too."""

import io
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pandas as pd
import pytest

from shelfwise.errors import InputError
from shelfwise_jobs.cli import warehouse as commands
from shelfwise_jobs.review.approvals import Outdated, ReviewStore
from shelfwise_jobs.runtime import paths, pipeline
from shelfwise_jobs.runtime.config.settings import EngineSettings
from shelfwise_jobs.runtime.engine.sessions import open_engine
from shelfwise_jobs.runtime.warehouse.lease import LeaseLost
from shelfwise_jobs.runtime.warehouse.locks import ObjectMarks
from shelfwise_jobs.runtime.warehouse.results import read_ledger
from tests.jobs.recommendations import publish, recommendations
from tests.jobs.toy import AS_OF, JOB, ODD, prices, read, run_toy, tables


@pytest.fixture
def sail(bucket):
    """An embedded engine that was started with the server's address."""
    with open_engine(EngineSettings(kind="embedded", tasks=2)) as engine:
        yield engine.spark


def test_a_job_reads_publishes_exports_and_is_tidied_there(sail, bucket, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(commands, "find_job", lambda _: JOB)
    for name, rows in tables().items():
        paths.write_text(f"{bucket}/in/{name}.csv", rows.to_csv(index=False))
    warehouse = f"{bucket}/warehouse"
    old, new = (run_toy(sail, warehouse, f"{bucket}/in", as_of=day) for day in (AS_OF - timedelta(9), AS_OF))
    assert prices(warehouse) == {"007": 11.0, "b": 21.0, ODD: 31.0} and not new.warnings
    commands.export("toy", warehouse, f"{bucket}/out/prices.csv")
    assert sorted(pd.read_csv(io.StringIO(paths.read_text(f"{bucket}/out/prices.csv")))["price"]) == [
        11,
        21,
        31,
    ]
    commands.maintain(warehouse, keep_days=0, vacuum_hours=0)
    assert set(read(warehouse, "prices")["as_of"]) == {AS_OF}
    assert paths.names(f"{warehouse}/reports/toy") == [f"{new.run_id}.html"] and old.report


def test_a_run_that_has_lost_the_lease_publishes_nothing_more(sail, bucket, monkeypatch):
    run_toy(sail, bucket)
    real = pipeline.quality_tables

    def overtaken(run, *rest):
        run.warehouse.locked()._renewed = (0.0, 0.0)
        return real(run, *rest)

    monkeypatch.setattr(pipeline, "quality_tables", overtaken)
    with pytest.raises(LeaseLost):
        run_toy(sail, bucket, config={"rules": {"factor": 2}})
    assert prices(bucket)["b"] == 21 and list(read_ledger(bucket)["outcome"]) == ["done", "failed"]


def test_two_reviewers_lose_no_verdict_and_one_wins_where_they_clash(bucket):
    publish(bucket, recommendations(items=9))
    rows = ReviewStore(bucket).worklist()["rows"]

    def review(seat):
        store, refused = ReviewStore(bucket), 0
        for row in [rows[8], *rows[seat:8:2]]:
            try:
                store.decide([row], "approve", f"merchant-{seat}")
            except Outdated:
                refused += 1
        return refused

    with ThreadPoolExecutor(2) as threads:
        assert sum(threads.map(review, range(2))) == 1
    assert read(bucket, "reviews", None)["sequence"].nunique() == 9
    assert len(read(bucket, "approved", "seasonal")) == 18


def test_a_store_that_is_busy_never_leaves_a_reviewer_without_the_lease(bucket, monkeypatch):
    def busy(_):
        raise OSError("status code: 503")

    publish(bucket, recommendations())
    store = ReviewStore(bucket)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="503"):
        patch.setattr(ObjectMarks, "numbers", busy)
        store.decide(store.worklist()["rows"][:1], "approve", "buyer")
    store.decide(store.worklist()["rows"][:1], "approve", "buyer")
    assert max(ObjectMarks(f"{bucket}/_lease").numbers()) == 2 and len(read(bucket, "reviews", None)) == 1


def test_a_missing_bucket_is_bad_input(bucket):
    with pytest.raises(InputError, match="no such bucket"):
        commands.runs("s3://absent/warehouse")
