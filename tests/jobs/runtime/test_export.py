import csv
import gzip
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.utils.escape import unescape

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.warehouse.export import EXCEL_ROWS, write_file

SUFFIXES = [".csv", ".csv.gz", ".tsv", ".xlsx", ".parquet"]
READERS = {".xlsx": pd.read_excel, ".parquet": pd.read_parquet, ".tsv": pd.read_table}


def export(out, **columns):
    return write_file(pa.table(columns).to_reader(max_chunksize=2), out)


def csv_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("rows", [0, 3])
def test_rows_come_back(tmp_path, suffix, rows):
    table = pa.table({"name": ["Crème", 'a,"b";\tc', "two\nlines"], "price": [19.99, -2.5, 3.0]}).slice(
        0, rows
    )
    out = tmp_path / "new" / f"plan{suffix}"
    assert write_file(table.to_reader(max_chunksize=2), out) == rows
    assert READERS.get(suffix, pd.read_csv)(out).to_dict("list") == table.to_pydict()
    assert list(out.parent.iterdir()) == [out]


def test_csv_starts_with_a_byte_order_mark(tmp_path):
    export(tmp_path / "a.CSV", name=["é"])
    export(tmp_path / "a.csv.gz", name=["é"])
    assert (tmp_path / "a.CSV").read_bytes() == "\ufeffname\r\né\r\n".encode()
    assert gzip.decompress((tmp_path / "a.csv.gz").read_bytes()) == (tmp_path / "a.CSV").read_bytes()


@pytest.mark.parametrize(
    "kind", [pa.string(), pa.large_string(), pa.string_view(), pa.dictionary(pa.int32(), pa.string())]
)
def test_csv_neutralises_formulas_only(tmp_path, kind):
    formulas, plain = ["=1+1", "+A1", "-1+2", "@A1", "\t1", "\r1", "-1\n"], ["-5", "+1.5", "007", "a=b", ""]
    export(tmp_path / "a.csv", **{"=name": pa.array(formulas + plain, kind)})
    assert csv_rows(tmp_path / "a.csv") == [
        [text] for text in ["'=name", *(f"'{f}" for f in formulas), *plain]
    ]


def test_csv_numbers_are_written_in_full(tmp_path):
    export(
        tmp_path / "a.csv",
        price=[1e-7, -1.5e21, float("nan"), None],
        cost=pa.array([Decimal(0), None, None, None], pa.decimal128(18, 8)),
        small=pa.array([19.99, None, None, None], pa.float32()),
        units=[2**62 + 1, -3, None, None],
    )
    assert csv_rows(tmp_path / "a.csv")[1:] == [
        ["0.0000001", "0.00000000", "19.99", str(2**62 + 1)],
        ["-1500000000000000000000", "", "", "-3"],
        [""] * 4,
        [""] * 4,
    ]


def test_excel_text_stays_text(tmp_path):
    texts = ["=1+1", "#N/A", "007", "1234567890123456789", "a\x00\x1d\rb", "_x0041_"]
    export(tmp_path / "a.xlsx", **{"=name": texts})
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"]
    assert [unescape(cell.value) for cell in cells] == ["=name", *texts]
    assert {cell.data_type for cell in cells} == {"s"}


def test_excel_keeps_other_types(tmp_path):
    export(
        tmp_path / "a.xlsx",
        barcode=[2**62 + 1],
        price=pa.array([19.99], pa.float32()),
        gap=[float("nan")],
        day=[date(2025, 3, 1)],
        at=pa.array([datetime(2025, 3, 1, 9, tzinfo=UTC)], pa.timestamp("us", "Asia/Tokyo")),
        ranking=[["é", "b"]],
        held=[True],
    )
    row = [cell.value for cell in openpyxl.load_workbook(tmp_path / "a.xlsx").active[2]]
    assert row == [
        str(2**62 + 1),
        19.99,
        None,
        datetime(2025, 3, 1),
        datetime(2025, 3, 1, 9),
        '["é", "b"]',
        True,
    ]


def test_parquet_is_untouched(tmp_path):
    export(tmp_path / "a.parquet", name=["=1+1"])
    assert pq.read_table(tmp_path / "a.parquet").to_pydict() == {"name": ["=1+1"]}


@pytest.mark.parametrize(
    ("name", "column", "message"),
    [
        ("a.xls", [1], r"\.xlsx, \.parquet"),
        ("a.xlsx", pa.nulls(EXCEL_ROWS + 1), "1,048,575 rows"),
        ("a.xlsx", ["x" * 40_000], "32,767 characters"),
    ],
)
def test_what_cannot_be_written_is_refused(tmp_path, name, column, message):
    with pytest.raises(InputError, match=message):
        write_file(pa.table({"a": column}).to_reader(), tmp_path / name)
    assert list(tmp_path.iterdir()) == []


def test_a_bad_place_is_an_input_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot write there"):
        export(tmp_path / "file" / "a.csv", a=[1])


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_failure_keeps_the_old_file(tmp_path, suffix):
    batch = pa.record_batch({"units": [1]})

    def failing():
        yield batch
        raise RuntimeError("the source went away")

    out = tmp_path / f"plan{suffix}"
    out.write_text("old")
    with pytest.raises(RuntimeError, match="went away"):
        write_file(pa.RecordBatchReader.from_batches(batch.schema, failing()), out)
    assert (out.read_text(), list(tmp_path.iterdir())) == ("old", [out])
