"""Which engine `auto` takes."""

import gzip

import pandas as pd
import pyarrow as pa
import pytest
from deltalake import write_deltalake

from shelfwise_jobs.runtime import workload
from shelfwise_jobs.runtime.config.settings import EngineSettings, Settings
from shelfwise_jobs.runtime.engine import sessions
from shelfwise_jobs.runtime.engine.jars import SparkUnavailable
from shelfwise_jobs.runtime.engine.sessions import Workload

ROWS = pd.DataFrame({"product_id": [f"P{n:027}" for n in range(2000)]})


def why(folder, given=None, warehouse=None, **settings):
    return workload.size_up(Settings(**settings), ["sales"], str(folder), given or {}, warehouse).for_spark


@pytest.mark.parametrize("form", ["csv", "gz", "parquet", "delta", "glob", "frame"])
def test_input_beyond_the_memory_goes_to_spark(tmp_path, monkeypatch, form):
    given = {"glob": {"sales": str(tmp_path / "{a,b}*.csv")}, "frame": {"sales": ROWS}}.get(form)
    (tmp_path / "other.csv").write_text("x\n" * 10**6)
    if form == "delta":
        for _ in range(20):  # the files of earlier versions do not count
            write_deltalake(tmp_path / "sales", pa.table(ROWS), mode="overwrite")
    elif form == "parquet":
        (tmp_path / "Sales" / "year=2026").mkdir(parents=True)
        ROWS.to_parquet(tmp_path / "Sales" / "year=2026" / "0.parquet")
    elif form == "gz":
        (tmp_path / "sales.csv.gz").write_bytes(gzip.compress(ROWS.to_csv().encode()))
    elif form != "frame":
        ROWS.to_csv(tmp_path / ("a1.csv" if form == "glob" else "sales.csv"), index=False)
    for room, fits in ((10_000, True), (1000, False)):
        monkeypatch.setattr(workload, "_memory", lambda room=room: room * workload.BYTES_A_ROW)
        assert (why(tmp_path, given) is None) == fits


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"catalog": "main.prices"}, "catalog"),
        ({"inputs": {"sales": {"table": "main.raw.sales"}}}, "catalog table"),
        ({"inputs": {"sales": {"path": "s3://shop/sales"}}}, "not on this machine"),
        ({"engine": {"scratch": "s3://shop/scratch"}}, "not on this machine"),
        ({"warehouse": "s3://shop/warehouse"}, "not on this machine"),
        ({"engine": {"spark": {"spark.master": "yarn"}}}, "engine.spark"),
        ({"engine": {"jars": "jars"}}, "engine.jars"),
    ],
)
def test_settings_that_need_spark(tmp_path, settings, reason):
    assert reason in why(tmp_path, **settings)


def test_a_warehouse_that_needs_spark(tmp_path):
    root = tmp_path / "warehouse"
    (root / "_catalogs").mkdir(parents=True)
    (root / "_catalogs" / "main.prices.json").write_text("{}")
    assert "catalog" in why(tmp_path, warehouse=str(root))
    write_deltalake(root / "toy" / "means", pa.table(ROWS))
    assert why(tmp_path, warehouse=str(root), catalog=None) is None
    write_deltalake(
        root / "toy" / "prices", pa.table(ROWS), configuration={"delta.enableDeletionVectors": "true"}
    )
    assert "prices uses" in why(tmp_path, warehouse=str(root), catalog=None)


@pytest.mark.parametrize(
    ("kind", "for_spark", "tried"),
    [("auto", None, False), ("auto", "it is large", True), ("embedded", "x", False)],
)
def test_spark_is_tried_only_for_a_reason(monkeypatch, kind, for_spark, tried):
    def no_java(*_):
        raise SparkUnavailable("Java is not installed")

    monkeypatch.setattr(sessions, "local_spark", no_java)
    monkeypatch.setattr(sessions, "_found_session", lambda: None)
    with sessions.open_engine(EngineSettings(kind=kind), None, lambda: Workload(0, for_spark)) as engine:
        assert (engine.name, "Java" in engine.why) == ("embedded", tried)
