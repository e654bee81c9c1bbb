"""A store that only Spark can reach: a Hadoop mount table over a local folder."""

from pathlib import Path

import pytest

from shelfwise_jobs.runtime import paths
from shelfwise_jobs.runtime.engine import files as engine_files
from tests.jobs.toy import ODD, prices, run_toy, tables


def test_input_scratch_tables_and_report_all_go_through_spark(engine, tmp_path):
    if engine.name != "spark":
        pytest.skip("The embedded engine has no Hadoop.")
    (tmp_path / "in").mkdir()
    for name, rows in tables().items():
        rows.to_csv(tmp_path / "in" / f"{name}.csv", index=False)
    engine.spark.conf.set("fs.viewfs.mounttable.store.link./data", tmp_path.as_uri())
    root = "viewfs://store/data"
    config = {"engine": {"scratch": f"{root}/scratch"}}
    result = run_toy(engine.spark, f"{root}/warehouse", f"{root}/in", config=config)
    assert prices(tmp_path / "warehouse") == {"007": 11.0, "b": 21.0, ODD: 31.0}
    assert "Prices" in Path(result.report.replace(root, str(tmp_path))).read_text(encoding="utf-8")
    assert not any((tmp_path / "scratch").iterdir())


def test_without_a_jvm_the_engine_empties_a_folder_that_python_cannot_reach(embedded, tmp_path, monkeypatch):
    def refuse(place):
        raise OSError("no credentials")

    embedded.range(9).write.parquet(str(tmp_path / "0"))
    monkeypatch.setattr(paths, "is_remote", lambda place: True)
    monkeypatch.setattr(paths, "remove_folder", refuse)
    engine_files.remove_folder(embedded, str(tmp_path))
    assert not list(tmp_path.glob("0/*.parquet"))
