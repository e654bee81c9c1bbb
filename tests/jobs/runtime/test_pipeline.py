import json
from datetime import date
from pathlib import Path

import pytest

from shelfwise.errors import InputError, RuleBroken, ShelfwiseError
from shelfwise_jobs.runtime.warehouse.results import read_ledger
from shelfwise_jobs.runtime.warehouse.storage import Warehouse
from tests.jobs.toy import AS_OF, ODD, prices, read, run_toy, tables

FIRST = {"007": 11.0, "b": 21.0, ODD: 31.0}
DOUBLE = {"rules": {"factor": 2}}


def test_a_rerun_replaces_its_own_date_and_scope_and_nothing_else(spark, tmp_path):
    first = run_toy(spark, tmp_path)
    assert prices(tmp_path) == FIRST  # the sales of the as-of date itself would lower the means
    assert first.exit_code == 0 and "Prices" in Path(first.report).read_text(encoding="utf-8")
    luck = read(tmp_path, "prices").set_index("shop")["luck"]
    assert luck.nunique() == 3

    run_toy(spark, tmp_path, as_of=date(2026, 3, 1), stage="all")
    second = run_toy(spark, tmp_path, config=DOUBLE, only={"shop": ODD})
    assert prices(tmp_path) == FIRST | {ODD: 62.0}
    assert prices(tmp_path, date(2026, 3, 1)) == {"007": 12.0, "b": 22.0, ODD: 32.0}
    for table in ("prices", "status", "means", "fit_status"):
        rows = read(tmp_path, table).loc[lambda rows: rows["as_of"] == AS_OF]
        owners = sorted(zip(rows["shop"], rows["run_id"], strict=True))
        assert owners == [("007", first.run_id), (ODD, second.run_id), ("b", first.run_id)]
    assert set(read(tmp_path, "prices").set_index("shop")["luck"][ODD]) == {luck[ODD]}

    ledger = read_ledger(tmp_path)
    assert list(ledger["outcome"]) == ["done"] * 3 and set(ledger["format_version"]) == {6}
    assert json.loads(ledger["configuration"][2])["rules"]["factor"] == 2
    assert set(json.loads(ledger["input_versions"][0])) == {"shops", "sales"}
    assert {"validate", "fit", "optimize", "publish"} <= set(json.loads(ledger["timings"][0]))


def test_optimising_uses_the_latest_stored_model_that_is_not_from_the_future(embedded, tmp_path):
    with pytest.raises(InputError, match="Run --stage fit first"):
        run_toy(embedded, tmp_path, stage="optimize")
    for day in (date(2026, 2, 20), date(2026, 3, 9)):
        run_toy(embedded, tmp_path, as_of=day, stage="fit")
    assert not (tmp_path / "toy" / "prices").exists()
    result = run_toy(embedded, tmp_path, stage="optimize")
    assert prices(tmp_path) == {"007": 12.0, "b": 22.0, ODD: 32.0}
    assert any("2026-02-20" in note for note in result.notes)


def test_a_scenario_uses_published_models_and_leaves_published_tables_alone(embedded, tmp_path):
    run_toy(embedded, tmp_path)
    before = sorted((tmp_path / "toy").rglob("*"))
    run_toy(embedded, tmp_path, config=DOUBLE, scenario="dear", stage="optimize")
    assert prices(tmp_path, scenario="dear") == {shop: 2 * price for shop, price in FIRST.items()}
    assert sorted((tmp_path / "toy").rglob("*")) == before


def test_one_bad_partition_never_stops_the_others(spark, tmp_path):
    result = run_toy(spark, tmp_path, tables(**{"007": "bug", "b": "thin"}))
    assert result.exit_code == 3 and prices(tmp_path) == {ODD: 31.0}
    status = read(tmp_path, "status").set_index("shop")
    assert dict(status["status"]) == {"007": "failed", "b": "held", ODD: "solved"}
    assert status["reason"]["b"] == "too thin" and "KeyError" in status["reason"]["007"]
    assert list(read_ledger(tmp_path)["outcome"]) == ["partial"]


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"inputs": tables(**dict.fromkeys(FIRST, "bug"))}, ShelfwiseError),
        ({"config": {"rules": {"factor": -1}}}, RuleBroken),
    ],
)
def test_a_failed_run_leaves_the_last_decisions(embedded, tmp_path, options, error):
    run_toy(embedded, tmp_path)
    with pytest.raises(error, match="othing was published"):
        run_toy(embedded, tmp_path, **options)
    assert prices(tmp_path) == FIRST
    assert list(read_ledger(tmp_path)["outcome"]) == ["done", "failed"]


def test_until_the_switch_the_old_decisions_keep_their_own_supporting_rows(embedded, tmp_path, monkeypatch):
    first = run_toy(embedded, tmp_path)
    replace = Warehouse.replace

    def die_at_the_headline(self, job, table, *rest):
        if table == "prices":
            raise KeyboardInterrupt
        replace(self, job, table, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Warehouse, "replace", die_at_the_headline)
        run_toy(embedded, tmp_path, config=DOUBLE)
    assert prices(tmp_path) == FIRST
    assert (read(tmp_path, "status")["run_id"] == first.run_id).sum() == 3
    assert list(read_ledger(tmp_path)["outcome"]) == ["done", "unfinished"]
    last = run_toy(embedded, tmp_path)
    assert list(read(tmp_path, "status")["run_id"]) == [last.run_id] * 3


def test_overrides_apply_by_partition_and_a_mistyped_one_is_noted(embedded, tmp_path):
    overrides = [{"where": {"shop": ["007", "7"]}, "rules": {"factor": 3}}]
    result = run_toy(embedded, tmp_path, config=DOUBLE | {"overrides": overrides})
    assert prices(tmp_path) == {"007": 33.0, "b": 42.0, ODD: 62.0}
    assert any('no input row has shop "7"' in note for note in result.notes)


def test_a_scope_that_matches_nothing_is_refused(embedded, tmp_path):
    with pytest.raises(InputError, match='no input row has shop "x\' OR 1=1"'):
        run_toy(embedded, tmp_path / "w", only={"shop": "x' OR 1=1"})
    assert not (tmp_path / "w").exists()


def test_input_refused_in_mid_run_leaves_no_ledger_row_and_no_new_warehouse(spark, tmp_path, monkeypatch):
    def refused():
        with monkeypatch.context() as patch, pytest.raises(InputError, match="rows to hold in one task"):
            patch.setattr("shelfwise_jobs.runtime.partitions.dealing.MAX_PARTITION_ROWS", 1)
            run_toy(spark, warehouse)

    warehouse = tmp_path / "new" / "warehouse"
    refused()
    assert not list(tmp_path.iterdir())
    done = run_toy(spark, warehouse)
    refused()
    assert list(read_ledger(warehouse)["run_id"]) == [done.run_id]


def test_input_refused_once_publishing_has_begun_is_a_failure_on_record(embedded, tmp_path, monkeypatch):
    def refuse(*_):
        raise InputError("Too late.")

    monkeypatch.setattr("shelfwise_jobs.runtime.pipeline.quality_tables", refuse)
    with pytest.raises(ShelfwiseError, match="Too late") as raised:
        run_toy(embedded, tmp_path)
    assert not isinstance(raised.value, InputError) and list(read_ledger(tmp_path)["outcome"]) == ["failed"]
