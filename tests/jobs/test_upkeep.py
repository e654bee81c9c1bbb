from datetime import date
from pathlib import Path

import pandas as pd
import pytest
from deltalake import DeltaTable, write_deltalake

import shelfwise_jobs
from shelfwise.errors import InputError, RuleBroken
from shelfwise_jobs.registry import find_job
from shelfwise_jobs.runtime.warehouse import upkeep
from shelfwise_jobs.runtime.warehouse.results import decisions, read_ledger
from tests.jobs import toy
from tests.jobs.omnichannel.test_job import MARKET
from tests.jobs.recommendations import publish, recommendations
from tests.jobs.toy import prices, read, run_toy


def test_retention_keeps_the_model_in_use_and_runs_go_on_afterwards(embedded, tmp_path):
    oldest = run_toy(embedded, tmp_path, as_of=date(2026, 2, 2))
    run_toy(embedded, tmp_path, as_of=date(2026, 2, 9))
    for shop in ("007", "b", toy.ODD):
        latest = run_toy(embedded, tmp_path, stage="optimize", only={"shop": shop})
    before = prices(tmp_path)
    assert list(upkeep.maintain(tmp_path, keep_days=7, vacuum_hours=0, find_job=lambda _: toy.JOB))
    assert set(read(tmp_path, "prices")["as_of"]) == {toy.AS_OF} and prices(tmp_path) == before
    assert set(read(tmp_path, "means")["as_of"]) == {date(2026, 2, 9)} and len(read_ledger(tmp_path)) == 5
    assert decisions(tmp_path, toy.JOB, "means")[1] == date(2026, 2, 9)
    with pytest.raises(InputError, match="no prices as of 2026-02-02"):
        decisions(tmp_path, toy.JOB, "prices", date(2026, 2, 2))
    assert len(list((tmp_path / "toy" / "prices").rglob("*.parquet"))) == 1
    assert Path(latest.report).exists() and not Path(oldest.report).exists()
    run_toy(embedded, tmp_path, stage="optimize", config={"rules": {"factor": 2}}, only={"shop": "b"})
    assert prices(tmp_path) == before | {"b": 2 * before["b"]}


def test_a_run_dated_in_the_future_does_not_age_the_decisions_in_force(tmp_path):
    days = [date(2025, 1, 6), date(2025, 3, 3), date(2205, 3, 10)]
    for day in days:
        publish(tmp_path, recommendations(), f"run-{day}", day)
    list(upkeep.maintain(tmp_path, keep_days=30, vacuum_hours=0, find_job=find_job))
    assert set(read(tmp_path, "prices", "seasonal")["as_of"]) == set(days[1:])


def test_a_newer_format_is_refused_and_left_alone(embedded, tmp_path):
    run_toy(embedded, tmp_path)
    ledger = DeltaTable(tmp_path / "runs").to_pyarrow_dataset().to_table()
    column = ledger.schema.get_field_index("format_version")
    write_deltalake(tmp_path / "runs", ledger.set_column(column, "format_version", [[7]]), mode="append")
    files = sorted(tmp_path.rglob("*"))
    for attempt in (
        lambda: run_toy(embedded, tmp_path),
        lambda: list(upkeep.maintain(tmp_path, 0, 0, find_job)),
    ):
        with pytest.raises(InputError, match=r"format version 7.*Upgrade"):
            attempt()
    assert sorted(tmp_path.rglob("*")) == files


def test_the_guard_stops_implausible_results_and_collapsed_input(embedded, tmp_path):
    def run(tables=MARKET.tables, **options):
        return shelfwise_jobs.run(
            "omnichannel", tables, warehouse=tmp_path, as_of=MARKET.as_of, spark=embedded, **options
        )

    run()
    published = read(tmp_path, "prices", "omnichannel")
    changes = (published["price"] / published["current_price"] - 1).abs()
    for limit, reached in {"max_change": changes.max(), "max_changed_share": (changes > 0).mean()}.items():
        with pytest.raises(RuleBroken, match=f"guard.{limit} "):
            run(stage="optimize", config={"guard": {limit: 0.99 * reached}})
    with pytest.raises(InputError, match=r"sales has 500 rows.*max_input_drop"):
        run(MARKET.tables | {"sales": MARKET.tables["sales"].sample(500, random_state=0)})
    pd.testing.assert_frame_equal(read(tmp_path, "prices", "omnichannel"), published)
    assert (
        run(
            stage="optimize", config={"guard": {"max_change": changes.max(), "max_changed_share": 1}}
        ).exit_code
        == 0
    )
