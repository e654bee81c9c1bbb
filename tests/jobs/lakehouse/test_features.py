"""Delta's table features: those stated for a new table, and those that a platform adds later."""

import json

import pandas as pd
import pytest
from deltalake import DeltaTable

from shelfwise.errors import InputError
from shelfwise_jobs.cli import warehouse as commands
from shelfwise_jobs.review.approvals import ReviewStore
from shelfwise_jobs.runtime.engine.sessions import configured
from tests.jobs.recommendations import AS_OF, publish, recommendations
from tests.jobs.toy import read, run_toy


def test_a_platforms_defaults_do_not_reach_new_tables(real_spark, tmp_path):
    defaults = {"enableDeletionVectors": "true", "enableRowTracking": "true", "columnMapping.mode": "name"}
    with configured(
        real_spark, {f"spark.databricks.delta.properties.defaults.{k}": v for k, v in defaults.items()}
    ):
        run_toy(real_spark, tmp_path)
    protocols = [DeltaTable(log.parent).protocol() for log in tmp_path.rglob("_delta_log")]
    assert len(protocols) >= 7 and {(p.min_reader_version, p.min_writer_version) for p in protocols} == {
        (1, 2)
    }


@pytest.mark.parametrize(
    "gained",
    [
        "'delta.enableDeletionVectors' = 'true'",
        "'delta.columnMapping.mode' = 'name', 'delta.enableRowTracking' = 'true'",
        "'delta.enableTypeWidening' = 'true'",
    ],
)
def test_tables_that_gained_a_feature_are_reviewed_exported_and_tidied(real_spark, tmp_path, gained, capsys):
    publish(tmp_path, recommendations())
    first, *rows = ReviewStore(tmp_path).worklist()["rows"]
    ReviewStore(tmp_path).decide([first], "approve", "buyer")
    for table in ("runs", "reviews", "seasonal/prices", "seasonal/approved"):
        real_spark.sql(f"ALTER TABLE delta.`{tmp_path / table}` SET TBLPROPERTIES ({gained})")
    real_spark.sql(f"DELETE FROM delta.`{tmp_path}/seasonal/prices` WHERE item_id = 'item-0'")

    store = ReviewStore(tmp_path)
    store.decide(rows[:2], "approve", "buyer")
    store.decide([first | {"last_review": None}], "reject", "buyer")
    commands.maintain(str(tmp_path), vacuum_hours=0)
    commands.export("seasonal", str(tmp_path), out := str(tmp_path / "prices.parquet"))
    commands.runs(str(tmp_path))
    assert set(pd.read_parquet(out)["item_id"]) == {f"item-{number}" for number in range(1, 6)}
    assert set(read(tmp_path, "approved", "seasonal")["item_id"]) == {"item-3", "item-4"}
    assert f"seasonal {AS_OF}" in capsys.readouterr().out


def test_the_embedded_engine_refuses_a_feature_that_it_cannot_write_before_it_starts(embedded, tmp_path):
    run_toy(embedded, tmp_path)
    features = {
        "minReaderVersion": 1,
        "minWriterVersion": 7,
        "writerFeatures": ["domainMetadata", "rowTracking"],
    }
    log = tmp_path / "toy" / "prices" / "_delta_log"
    (log / f"{len(list(log.glob('*.json'))):020}.json").write_text(json.dumps({"protocol": features}))
    with pytest.raises(InputError, match=r"toy/prices has gained .*rowTracking.* --engine spark"):
        run_toy(embedded, tmp_path)
    assert len(read(tmp_path, "runs", None)) == 1
