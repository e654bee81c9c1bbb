"""A store that only Spark can reach: a Hadoop mount table over a local folder."""

from dataclasses import replace
from pathlib import Path
from secrets import token_hex
from urllib.parse import urlsplit

import pandas as pd
import pytest

from shelfwise.errors import InputError
from shelfwise_jobs.cli import warehouse as commands
from shelfwise_jobs.runtime import paths
from shelfwise_jobs.runtime.config.settings import SMALL, EngineSettings
from shelfwise_jobs.runtime.engine import files as engine_files
from shelfwise_jobs.runtime.engine.places import as_meant, for_engine
from shelfwise_jobs.runtime.engine.sessions import configured, open_engine
from shelfwise_jobs.runtime.paths import absolute
from tests.jobs.toy import JOB, ODD, prices, run_toy, tables


def test_input_scratch_tables_and_report_all_go_through_spark(real_spark, tmp_path):
    (tmp_path / "in").mkdir()
    for name, rows in tables().items():
        rows.to_csv(tmp_path / "in" / f"{name}.csv", index=False)
    real_spark.conf.set("fs.viewfs.mounttable.store.link./data", tmp_path.as_uri())
    root = "viewfs://store/data"
    config = {"engine": {"scratch": f"{root}/scratch"}}
    with configured(real_spark, {SMALL: "false"}):  # or Spark would hold the intermediate results itself
        result = run_toy(real_spark, f"{root}/warehouse", f"{root}/in", config=config)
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


@pytest.fixture
def elsewhere(real_spark, tmp_path):
    """Spark's default file system is a mount table, whose /data is this folder."""
    (folder := tmp_path / "mounted").mkdir()
    name = f"default{token_hex(4)}"
    options = {
        f"fs.viewfs.mounttable.{name}.link./data": folder.as_uri(),
        "fs.defaultFS": f"viewfs://{name}/",
    }
    with configured(real_spark, options):
        yield folder


def saved(folder):
    """The sales as a folder of Parquet parts, and the shops as text that needs a working copy."""
    (folder / "sales").mkdir(parents=True)
    sales, shops = tables()["sales"], tables()["shops"]
    sales[:4].to_parquet(folder / "sales" / "a.parquet")
    sales[4:].to_parquet(folder / "sales" / "b.parquet")
    shops.to_csv(folder / "shops.csv", index=False, encoding="utf-16")
    return folder


def test_local_paths_stay_local_under_another_default_file_system(real_spark, elsewhere, tmp_path):
    config = {"engine": {"scratch": (tmp_path / "scratch").as_uri()}}
    result = run_toy(real_spark, tmp_path / "warehouse", saved(tmp_path / "my input").as_uri(), config=config)
    assert (
        prices(tmp_path / "warehouse") == {"007": 11.0, "b": 21.0, ODD: 31.0} and Path(result.report).exists()
    )
    assert not any((tmp_path / "scratch").iterdir()) and not any(elsewhere.iterdir())


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("/data/in", "viewfs://{}/data/in"),
        ("file:///data/in", "file:///data/in"),
        ("s3a://bucket/in", "s3a://bucket/in"),
        ("/Volumes/main/in", "/Volumes/main/in"),
    ],
)
def test_on_a_cluster_a_bare_path_is_on_the_default_file_system(real_spark, elsewhere, given, meant):
    with open_engine(EngineSettings(), real_spark) as engine:
        place = absolute(as_meant(replace(engine, local=False), given))
        assert for_engine(real_spark, place) == meant.format(
            urlsplit(real_spark.conf.get("fs.defaultFS")).netloc
        )


def test_commands_and_the_lease_reach_a_store_that_only_spark_can(real_spark, elsewhere, monkeypatch, capsys):
    monkeypatch.setattr(commands, "find_job", lambda _: JOB)
    root = f"{real_spark.conf.get('fs.defaultFS')}data/warehouse"
    run_toy(real_spark, root)
    commands.export("toy", root, out := str(elsewhere / "prices.csv"))
    assert (
        sorted(pd.read_csv(out)["price"]) == [11, 21, 31]
        and "cannot be locked" not in capsys.readouterr().err
    )
    last = max(int(mark.name) for mark in (elsewhere / "warehouse" / "_lease").glob("[0-9]*"))
    assert last >= 6 and last % 2 == 0  # taken and freed to open the run, to publish and to close it


def test_a_missing_connector_is_named(real_spark):
    with pytest.raises(InputError, match="no connector for nosuch://"):
        run_toy(real_spark, "nosuch://bucket/warehouse")
