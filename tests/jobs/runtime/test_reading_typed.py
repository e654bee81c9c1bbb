"""Parquet, Delta, catalog tables and DataFrames."""

from datetime import date, datetime
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.inputs.reading import read_table, storage
from shelfwise_jobs.runtime.tables.contracts import Column, Table

SALES = Table(
    "sales",
    "Sales.",
    (
        Column("sku", "text", ""),
        Column("day", "date", ""),
        Column("units", "integer", ""),
        Column("price", "money", ""),
        Column("at", "timestamp", "", optional=True),
        Column("promo_*", "number", ""),
    ),
)
CLEAN = {"sku": ["007", "NA"], "day": [date(2026, 3, 29)] * 2, "units": [1, 2], "price": [19.99, 5.0]}
ROWS = [("007", "2026-03-29", "1", "19.99"), ("NA", "2026-03-29", "2", "5.0")]


@pytest.fixture
def read(spark, tmp_path):
    def read(given=None, **settings):
        return read_table(spark, SALES, Source(**settings), given, str(tmp_path), str(tmp_path / "_scratch"))

    return read


def rows(loaded, *names):
    names = names or ("sku", "day", "units", "price")
    found = loaded.frame.selectExpr(*(f"cast(`{name}` as string) as `{name}`" for name in names)).collect()
    return sorted(map(tuple, found), key=str)


def test_parquet_file_has_exactly_the_contracts_columns(read, tmp_path):
    pq.write_table(pa.table({**CLEAN, "Promo TV": [1, 0], "a.b": [1, 2]}), tmp_path / "Sales.PARQUET")
    loaded = read()
    assert rows(loaded) == ROWS
    assert loaded.frame.dtypes == [
        *zip(loaded.table.names, ["string", "date", "bigint", "double", "timestamp", "double"], strict=True),
        *((f"{name}__raw", "string") for name in ("day", "units", "price", "at", "promo_tv")),
    ]
    assert loaded.present == {*CLEAN, "promo_tv"}
    assert loaded.locate("units", "1") is None


def test_delta_is_pinned_to_the_version_read(read, tmp_path):
    write_deltalake(tmp_path / "sales", pa.table({**CLEAN, "units": [8, 9]}))
    write_deltalake(tmp_path / "sales", pa.table(CLEAN), mode="overwrite")
    loaded = read()
    write_deltalake(tmp_path / "sales", pa.table(CLEAN), mode="append")
    assert (loaded.version, rows(loaded)) == ("Delta version 1", ROWS)


def test_partition_folders_keep_leading_zeros(read, tmp_path):
    pq.write_to_dataset(pa.table({**CLEAN, "sku": ["007", "08"]}), tmp_path / "sales", ["sku"])
    assert rows(read(), "sku", "units") == [("007", "1"), ("08", "2")]


@pytest.mark.parametrize("name", ["sales [1].parquet", "_sales.parquet", "my sales é.parquet"])
def test_awkward_file_names(read, tmp_path, name):
    pq.write_table(pa.table(CLEAN), tmp_path / name)
    assert rows(read(str(tmp_path / name))) == ROWS


def test_frames_and_views(spark, read):
    frame = spark.createDataFrame(pa.table(CLEAN)).withColumnRenamed("sku", "Item.No")
    frame.createOrReplaceTempView("till_lines")
    assert rows(read(frame, columns={"sku": "item no"})) == ROWS
    assert rows(read(table="till_lines", columns={"sku": "Item.No"})) == ROWS
    assert rows(read(pd.DataFrame(CLEAN).set_index("sku"), table="ignored")) == ROWS
    with pytest.raises(InputError, match=r"inputs\.sales\.table"):
        read(table="no_such_table")


def test_text_in_a_spark_frame_is_settled_by_the_engine(spark, read):
    texts = {"sku": ["a", "b"], "day": ["03/04/2026", "13/04/2026"], "units": ["1.234", "2"]}
    loaded = read(spark.createDataFrame(pa.table({**texts, "price": ["1,5", "2"]})))
    assert rows(loaded) == [("a", "2026-04-03", "1234", "1.5"), ("b", "2026-04-13", "2", "2.0")]


@pytest.mark.parametrize("stored", [False, True])
def test_pandas_types(read, tmp_path, stored):
    frame = pd.DataFrame(
        {
            "sku": pd.Categorical([12.0, 10.5]),
            "day": pd.to_datetime(["2026-03-29", "2026-03-30"]).tz_localize("Europe/Berlin"),
            "units": pd.array([3, None], "UInt8"),
            "price": pd.array([19.99, 5], "float32"),
            "at": pd.to_datetime(["2026-03-29 02:30:00.000000001", None]),
            "promo_tv": [None, None],
        }
    )
    if stored:
        frame.to_parquet(tmp_path / "sales.parquet")
    assert rows(read(None if stored else frame), "sku", "day", "units", "price", "at", "promo_tv") == [
        ("10.5", "2026-03-30", None, "5.0", None, None),
        ("12", "2026-03-29", "3", "19.99", "2026-03-29 02:30:00", None),
    ]


def test_parquet_types_that_the_engine_reads(read, tmp_path):
    table = {
        "sku": [1234567890123456789, 7, None],
        "day": [20260329, 20260230, None],
        "units": [3.0, 2.5, None],
        "price": [Decimal("19.99"), Decimal("0.07"), None],
        "at": pa.array([datetime(2026, 3, 29, 2, 30), None, None], pa.timestamp("ms")),
        "promo_a": [float("nan"), 1.0, None],
        "promo_b": pa.array(["1", "x", None]).dictionary_encode(),
    }
    pq.write_table(pa.table(table), tmp_path / "sales.parquet")
    loaded = read()
    assert rows(loaded, "sku", "day", "units", "price", "at") == [
        ("1234567890123456789", "2026-03-29", "3", "19.99", "2026-03-29 02:30:00"),
        ("7", None, None, "0.07", None),
    ]
    assert rows(loaded, "day__raw", "units__raw", "promo_a__raw", "promo_b__raw") == [
        ("20260230", "2.5", None, "x"),
        (None, None, "NaN", None),
    ]


def test_parquet_written_by_the_engine(spark, read, tmp_path):
    frame = spark.createDataFrame(pa.table(CLEAN)).selectExpr("*", "timestamp'2026-03-29 02:30:00' as `at`")
    frame.write.partitionBy("day").parquet(str(tmp_path / "sales"))
    assert rows(read(), *CLEAN, "at") == [(*row, "2026-03-29 02:30:00") for row in ROWS]


def test_decimal_identifiers(read):
    loaded = read(pd.DataFrame({**CLEAN, "sku": [Decimal("100.00"), Decimal("10.50")]}))
    assert rows(loaded, "sku") == [("10.5",), ("100",)]


@pytest.mark.parametrize(
    "ids", [[1.2345678901234568e18, 1.0], pd.array([2e7, 1], "float32"), ["1.2E+18", "1"]]
)
def test_identifiers_that_lost_digits_are_refused(read, ids):
    with pytest.raises(InputError, match=r'"sku".*lost digits'):
        read(pd.DataFrame({**CLEAN, "sku": ids}))


def test_empty_frame(read):
    assert rows(read(pd.DataFrame(columns=list(CLEAN)))) == []


def test_damaged_parquet_and_empty_folder(read, tmp_path):
    (tmp_path / "sales").mkdir()
    with pytest.raises(InputError, match="no Parquet files"):
        read()
    (tmp_path / "bad.parquet").write_bytes(b"PAR1 and then nothing")
    with pytest.raises(InputError, match=r"bad\.parquet.*Export it again"):
        read(str(tmp_path / "bad.parquet"))


@pytest.mark.parametrize("form", ["csv", "parquet", "delta"])
def test_store_that_only_the_engine_reaches(read, tmp_path, monkeypatch, form):
    if form == "csv":
        pd.DataFrame(CLEAN).to_csv(tmp_path / "sales.csv", sep=";", encoding="utf-16", index=False)
    elif form == "parquet":
        pq.write_to_dataset(pa.table(CLEAN), tmp_path / "sales")
    else:
        write_deltalake(tmp_path / "sales", pa.table(CLEAN))
        write_deltalake(tmp_path / "sales", pa.table(CLEAN), mode="overwrite")
    monkeypatch.setattr(storage, "reach", lambda uri: None)
    monkeypatch.setattr("shelfwise_jobs.runtime.inputs.reading.copies.reach", lambda uri: None)
    assert rows(read()) == ROWS
