"""Tables that come as many files: folders, globs and zips."""

import gzip
import io
import zipfile
from datetime import date
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.inputs.reading import archives, delimited, read_table, storage
from shelfwise_jobs.runtime.inputs.validation import validate
from shelfwise_jobs.runtime.tables.contracts import Column, Table

SALES = Table(
    "sales",
    "Sales.",
    (
        Column("store_id", "text", ""),
        Column("day", "date", ""),
        Column("units", "integer", ""),
        Column("price", "money", ""),
        Column("zone_id", "text", "", optional=True),
        Column("promo_*", "number", ""),
    ),
)
DAY = date(2026, 3, 4)
HEADER = "store_id,day,units,price\n"


def parquet(**columns):
    sink = io.BytesIO()
    pq.write_table(pa.table(columns), sink)
    return sink.getvalue()


def xlsx(**columns):
    sink = io.BytesIO()
    pd.DataFrame(columns).to_excel(sink, index=False)
    return sink.getvalue()


def zipped(files):
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return sink.getvalue()


def lines(store, count, price="2.5"):
    return f"{store},2026-03-04,1,{price}\n" * count


def reader(spark, tmp_path):
    def read(files, below="sales", **settings):
        for name, content in files.items():
            path = tmp_path / below / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(spark, SALES, Source(**settings), None, str(tmp_path), str(tmp_path / "scratch"))

    return read


@pytest.fixture
def read(embedded, tmp_path):
    return reader(embedded, tmp_path)


@pytest.fixture
def read_on_both(spark, tmp_path):
    return reader(spark, tmp_path)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(delimited, "HEAD_BYTES", 200)


def rows(loaded):
    return sorted((tuple(row) for row in loaded.frame.select(*loaded.table.names).collect()), key=str)


def sums(loaded):
    return {row[0]: row[1] for row in loaded.frame.groupBy("store_id").sum("units").collect()}


MIXED = {
    "a.csv": HEADER + "007,2026-03-04,1,19.99\n",
    "b.csv.gz": gzip.compress("Price;Zone ID;Units;Day;Store ID\n5;Süd;2;4 Mar 2026;b\n".encode("cp1252")),
    "2026/c.xlsx": xlsx(units=[3], store_id=["c"], price=[1.234], day=[DAY], promo_tv=[True]),
    "d.parquet": parquet(store_id=[4], day=[DAY], units=[4], price=[7]),
    "e.parquet": parquet(price=[Decimal("0.07")], units=[5.0], day=[DAY], store_id=["e"], zone_id=["N"]),
    "000000_0": parquet(store_id=["f"], day=["2026-03-04"], units=pa.array([6], "uint8"), price=[0.5]),
    "_SUCCESS": "",
    ".a.csv.crc": b"\x00\x01",
    "~$c.xlsx": b"\x00",
    "__MACOSX/a.csv": b"\x00\x05",
    "README.txt": "Exported nightly.",
}
MIXED_ROWS = [
    ("007", DAY, 1, 19.99, None, None),
    ("4", DAY, 4, 7.0, None, None),
    ("b", DAY, 2, 5.0, "Süd", None),
    ("c", DAY, 3, 1.234, None, 1.0),
    ("e", DAY, 5, 0.07, "N", None),
    ("f", DAY, 6, 0.5, None, None),
]


@pytest.mark.parametrize("packed", [False, True])
def test_parts_of_every_form_make_one_table(read_on_both, packed):
    loaded = read_on_both({"Sales.zip": zipped(MIXED)}, "") if packed else read_on_both(MIXED)
    assert rows(loaded) == MIXED_ROWS
    assert loaded.present == {"store_id", "day", "units", "price", "zone_id", "promo_tv"}
    assert "separator ';' (in b.csv.gz)" in loaded.notes
    assert loaded.notes[0].startswith("ignored README.txt")


@pytest.mark.parametrize(
    ("pattern", "stores"),
    [("s-*.csv", "ab"), ("s-[a].csv", "a"), ("**/s-?.csv", "abc"), ("20*", "c"), ("{s-a,other}.csv", "ao")],
)
def test_globs(read, tmp_path, pattern, stores):
    names = {"s-a.csv": "a", "s-b.csv": "b", "2026/s-c.csv": "c", "other.csv": "o"}
    files = {name: HEADER + lines(store, 1) for name, store in names.items()}
    assert sums(read(files, "in [1]", path=f"{tmp_path}/in [1]/{pattern}")) == dict.fromkeys(stores, 1)
    with pytest.raises(InputError, match="no file matches"):
        read({}, path=f"{tmp_path}/*.tsv")


@pytest.mark.parametrize("form", ["small", "large", "large with strays", "parquet", "unlike parquet", "zip"])
def test_folder_keys_are_text(read_on_both, monkeypatch, form):
    monkeypatch.setattr(delimited, "HEAD_BYTES", 2**20 if form == "small" else 200)
    files = {"_SUCCESS": "", "Shop=08/.p.crc": "x"}
    if "strays" in form:
        files["Shop=08/._p.csv"] = "day,units,price\n2026-03-04,1,2.5\n"
    for number, key in enumerate(["007", "08", "a b", "__HIVE_DEFAULT_PARTITION__"]):
        if "parquet" in form:
            units = [20.0 if number % 2 and form != "parquet" else 20]
            files[f"Shop={key}/p.parquet"] = parquet(day=[DAY], units=units, price=[2.5])
        else:
            files[f"Shop={key}/p.csv"] = "day,units,price\n" + "2026-03-04,1,2.5\n" * 20
    files, below = ({"sales.zip": zipped(files)}, "") if form == "zip" else (files, "sales")
    loaded = read_on_both(files, below, columns={"store_id": "Shop"})
    assert sums(loaded) == {"007": 20, "08": 20, "a b": 20, None: 20}


def test_escaped_keys_and_keys_above_a_glob(read, tmp_path):
    files = {f"store_id={key}/p.csv": "day,units,price\n2026-03-04,1,2\n" for key in ("a%2Fb", "01")}
    assert sums(read(files)) == {"a/b": 1, "01": 1}
    assert sums(read({}, path=f"{tmp_path}/sales/store_id=01/*.csv")) == {"01": 1}


def test_large_parts_are_left_to_the_engine(read_on_both, large, tmp_path):
    files = {
        "a.csv": "\ufeff" + HEADER + lines("a", 20) + "Total,,20,50\n",
        "b.csv": (HEADER + lines("b", 30) + 'Grand total, ,30,"1,075.00"\n\n').replace("\n", "\r\n"),
        "c.csv.gz": gzip.compress((HEADER + lines("c", 40) + ",,40,100").encode()),
        "d.csv": "units,price,day,store_id,zone_id\n" + "2,2.5,2026-03-04,d,N\n" * 25,
    }
    loaded = read_on_both(files)
    assert sums(loaded) == {"a": 20, "b": 30, "c": 40, "d": 50}
    assert loaded.notes == ["the total row at the foot was dropped (in a.csv, b.csv, c.csv.gz)"]
    assert not (tmp_path / "scratch").exists()


def test_large_and_small_parts_share_their_conventions(read_on_both, large):
    files = {
        "a.csv": HEADER + "a,03/04/2026,1,2\n" * 20,
        "b.csv": "day,store_id,units,price\n03/25/2026,b, 1 ,2.5\n",
    }
    expected = {("a", DAY, 1, 2.0, None), ("b", date(2026, 3, 25), 1, 2.5, None)}
    assert set(rows(read_on_both(files))) == expected


@pytest.mark.parametrize("form", ["small", "large", "parquet"])
def test_many_parts_take_no_more_queries_than_a_few(embedded, read, monkeypatch, form):
    monkeypatch.setattr(delimited, "HEAD_BYTES", 2000 if form == "large" else 2**20)
    files = {f"{n}.csv": HEADER + lines(n, 2) for n in range(300)}
    if form == "parquet":
        prices = ([2], [2.5])
        files = {
            f"{n}.parquet": parquet(store_id=[str(n)], day=[DAY], units=[2], price=prices[n % 2])
            for n in range(300)
        }
    queries, frame = [], type(embedded.range(1))
    monkeypatch.setattr(frame, "collect", lambda self, run=frame.collect: queries.append(1) or run(self))
    loaded = read(files)
    assert len(queries) <= 2
    assert sums(loaded) == {str(n): 2 for n in range(300)}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.csv", "store_id,day,price\nx,2026-03-04,1\n", 'sales, part b.csv: column "units" is missing'),
        ("b.csv", HEADER + lines("b", 20) + "x,2026-03-04\n", "part b.csv: line 22 has 2 fields"),
        ("b.csv", HEADER + lines("1.23E+18", 1), r"line 2 of b\.csv.*lost digits"),
        (
            "b.csv.gz",
            gzip.compress((HEADER + lines("b", 20)).encode(), mtime=0)[:-12],
            "part b.csv.gz: .*damaged",
        ),
        ("b.parquet", b"PAR1 and no more", "part b.parquet: .*Export it again"),
        ("b.xlsx", b"no workbook", "part b.xlsx: .*damaged"),
        ("b.zip", b"no zip", "part b.zip: the zip is damaged"),
    ],
)
def test_errors_name_the_part(read, large, name, content, message):
    with pytest.raises(InputError, match=message):
        read({"a.csv": HEADER + lines("a", 20), name: content})


def test_bad_values_are_located_in_their_part(read):
    loaded = read(MIXED | {"z/late.csv": HEADER + lines("z", 2) + lines("z", 1, "n/a")})
    (complaint,) = validate(loaded.frame, loaded.table, {}).complaints(loaded.label, loaded.locate)
    assert 'line 4 of z/late.csv: "n/a"' in complaint
    found = [loaded.locate("price", text) for text in ("1.234", "0.07", "99")]
    assert list(map(str, found)) == ["2 of 2026/c.xlsx", "1 of e.parquet", "None"]


def test_a_column_that_some_parts_lack(read):
    files = {"a.csv": HEADER + lines("a", 1), "b.csv": "Area," + HEADER + "N," + lines("b", 1)}
    assert [row[4] for row in rows(read(files, columns={"zone_id": "Area"}))] == [None, "N"]
    filled = read({}, columns={"zone_id": "Area"}, constants={"zone_id": "S"})
    assert [row[4] for row in rows(filled)] == ["S", "N"]
    with pytest.raises(InputError, match='"Region" is missing from every part'):
        read({}, columns={"zone_id": "Region"})


def test_a_zip_is_bounded_and_stays_in_the_scratch_folder(read, tmp_path, monkeypatch):
    assert sums(read({"sales.zip": zipped({"../../a.csv": HEADER + lines("a", 9000)})}, "")) == {"a": 9000}
    assert {path.name for path in tmp_path.iterdir()} == {"sales.zip", "scratch"}
    for limit in ("FREE_BYTES", "MAX_UNPACKED_BYTES"):
        with monkeypatch.context() as patch, pytest.raises(InputError, match=r"unpacks to.*into a folder"):
            patch.setattr(archives, limit, 1000)
            read({})
    with pytest.raises(InputError, match="holds another zip"):
        read({"sales.zip": zipped({"inner.zip": zipped({})})}, "")


def test_the_files_of_a_delta_table_are_never_read_as_parts(read, tmp_path):
    table = pa.table({"store_id": ["a"], "day": [DAY], "units": [1], "price": [2.0]})
    write_deltalake(tmp_path / "lake" / "sales", table)
    for path in ("lake", "lake/sales/*.parquet"):
        with pytest.raises(InputError, match="Delta table's own folder"):
            read({}, path=f"{tmp_path}/{path}")


@pytest.mark.parametrize("packed", [False, True])
def test_parts_that_only_the_engine_reaches(read_on_both, large, monkeypatch, packed):
    for module in ("storage", "copies", "archives"):
        monkeypatch.setattr(f"{storage.__package__}.{module}.reach", lambda uri: None)
    files = {
        "a.csv": HEADER + lines("a", 20) + "Total,,20,\n",
        "b.csv": ("day,store_id,units,price\n2026-03-04,é,3,2\n").encode("utf-16"),
        "c.csv.gz": gzip.compress((HEADER + lines("c", 2)).encode()),
    }
    loaded = read_on_both({"sales.zip": zipped(files)}, "") if packed else read_on_both(files)
    assert sums(loaded) == {"a": 20, "é": 3, "c": 2}
