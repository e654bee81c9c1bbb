import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.engine.frames import to_engine
from shelfwise_jobs.runtime.inputs.checks import flag_rows, tally_rows
from tests.jobs.toy import ODD, SALES, prices, read, run_toy, tables

BAD_LINES = [
    ("b,2026-01-05,n/a,", 'column "price" has 1 value that is not an amount (line 11: "n/a")'),
    ("b,2026-01-06,-3,", 'column "price" has 1 value that is not above 0 (line 11: "-3")'),
    (
        "b,2026-01-07,,",
        'column "price" has 1 value that is empty (the row with shop "b" and date "2026-01-07")',
    ),
    ("zz,2026-01-08,5,", 'column "shop" has 1 value that is not in shops (line 11: "zz")'),
    ("b,2026-01-09,5,9", 'column "cost" has 1 value that is above the price'),
    (
        "b,2026-02-01,22,1",
        'columns "shop", "date" have 1 value that occurs more than once ("b" "2026-02-01")',
    ),
]


def save(folder, *lines):
    folder.mkdir()
    for name, rows in tables().items():
        rows.to_csv(folder / f"{name}.csv", index=False)
    with (folder / "sales.csv").open("a") as file:
        file.writelines(f"{line}\n" for line in lines)
    return folder


@pytest.mark.parametrize(("line", "message"), BAD_LINES)
def test_a_bad_row_is_named_and_nothing_is_written(embedded, tmp_path, line, message):
    with pytest.raises(InputError) as raised:
        run_toy(embedded, tmp_path / "warehouse", save(tmp_path / "in", line))
    assert f"sales.csv: {message}" in str(raised.value)
    assert "validation.max_rejected" in str(raised.value)
    assert not (tmp_path / "warehouse").exists()


def test_within_the_tolerance_bad_rows_are_quarantined_with_reasons(spark, tmp_path):
    folder = save(tmp_path / "in", *(line for line, _ in BAD_LINES))
    with pytest.raises(InputError, match=r"raise validation\.max_rejected"):
        run_toy(spark, tmp_path, folder, config={"validation": {"max_rejected": 0.49}})
    run_toy(spark, tmp_path, folder, config={"validation": {"max_rejected": 0.5}})
    assert prices(tmp_path) == {"007": 11.0, "b": 21.0, ODD: 31.0}
    rejected = read(tmp_path, "quarantine")
    assert len(rejected) == 6 and rejected["reasons"].nunique() == 6
    assert "n/a" in [json.loads(row).get("price__raw") for row in rejected["row"]]
    results = read(tmp_path, "validation")
    assert {"shops", "sales", "means", "prices"} <= set(results["table_name"]) and results["success"].all()
    whole = results.query("table_name == 'sales' and column_name.isna()").iloc[0]
    assert json.loads(whole["result"])["result"]["observed_value"] == whole["bad_rows"] == 6


def test_rows_that_share_a_key_and_disagree_all_go(embedded, tmp_path):
    run_toy(
        embedded,
        tmp_path,
        save(tmp_path / "in", "b,2026-02-01,99,"),
        config={"validation": {"max_rejected": 2}},
    )
    assert prices(tmp_path)["b"] == 20.0


def test_bad_rows_after_the_as_of_date_are_never_read(embedded, tmp_path):
    assert run_toy(embedded, tmp_path, save(tmp_path / "in", "zz,2026-03-02,n/a,")).exit_code == 0


def test_faults_in_several_tables_are_reported_together(embedded, tmp_path):
    given = tables()
    given = {"shops": pd.concat([given["shops"]] * 2), "sales": given["sales"].drop(columns="price")}
    with pytest.raises(InputError, match=r'(?s)shops.*more than once.*sales.*"price"'):
        run_toy(embedded, tmp_path, given)


def test_an_as_of_date_before_all_history_is_refused(embedded, tmp_path):
    with pytest.raises(InputError, match="no usable rows dated before 2020-01-01"):
        run_toy(embedded, tmp_path, as_of="2020-01-01")


def test_repeated_keys_are_counted_as_pandas_counts_them(spark):
    rng = np.random.default_rng(0)
    days = [None, *(date(1969, 11, 1) + timedelta(day) for day in range(150))]
    rows = pd.DataFrame({"shop": rng.choice(["a", "b"], 400), "date": rng.choice(days, 400), "price": 1.0})
    for sample in (rows, rows.drop_duplicates()):
        frame = to_engine(spark, sample.assign(cost=None), SALES)
        flagged, _ = flag_rows(frame, SALES, {})
        assert tally_rows([(frame, flagged, SALES)])[0].repeats == sample.duplicated().sum()
