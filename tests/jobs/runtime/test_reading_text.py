"""CSV, TSV and xlsx files as spreadsheets and ERP systems save them."""

import gzip
from dataclasses import replace
from datetime import date, datetime

import openpyxl
import pytest

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.inputs.reading import copies, delimited, read_table, workbook
from shelfwise_jobs.runtime.tables.contracts import Column, Table

SALES = Table(
    "sales",
    "Sales.",
    (
        Column("store_id", "text", ""),
        Column("day", "date", ""),
        Column("units", "integer", ""),
        Column("price", "money", ""),
        Column("unit_cost", "money", "", optional=True),
    ),
)
HEADER = "store_id,day,units,price\n"
CLEAN = HEADER + "007,2026-03-04,3,1234.5\nCafé,2026-03-25,-1,0.99\n"
ROWS = [("007", date(2026, 3, 4), 3, 1234.5), ("Café", date(2026, 3, 25), -1, 0.99)]
FILLER = "a,2026-01-01,1,2\n" * 30


@pytest.fixture
def read(spark, tmp_path):
    def read(content=None, name="sales.csv", table=SALES, **settings):
        if content is not None:
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(spark, table, Source(**settings), None, str(tmp_path), str(tmp_path / "scratch"))

    return read


@pytest.fixture
def large(monkeypatch):
    """Makes whatever follows FILLER lie beyond the head and the first batch."""
    monkeypatch.setattr(delimited, "HEAD_BYTES", 200)
    monkeypatch.setattr(copies, "BATCH_ROWS", 10)


def rows(loaded):
    return sorted((tuple(row[:4]) for row in loaded.frame.collect() if row[0] != "a"), key=str)


FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "cr": CLEAN.replace("\n", "\r"),
    "sep line": "sep=^\r\n" + CLEAN.replace(",", "^").replace("\n", "\r\n"),
    "trailing": CLEAN.replace("\n", ",\n"),
    "titles": 'Sales, "March\n\n,,,\n' + CLEAN.replace("\nC", "\n,,,\n \nC") + "\n\x1a",
    "padded": ' Store ID |DAY|Units|Price\n 007 | "2026-03-04"|3.0| $1,234.50\nCafé|25 Mar 2026|(1)|.99',
    "german": "StoreId;Day;Units;Price\n007;04.03.2026;3;1.234,50 €\nCafé;25.03.2026;1-;0,99\n",
    "day numbers": CLEAN.replace("2026-03-04", "46085").replace("2026-03-25", "46106.75"),
    "american": HEADER + '007,3/4/2026 0:00,3,"1,234.50"\nCafé,3/25/2026 0:00,-1,0.99\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_read_like_the_clean_file(read, form):
    assert rows(read(FORMS[form])) == ROWS


@pytest.mark.parametrize(
    ("kind", "settings", "spellings"),
    [
        (
            "number",  # as amounts, so many currencies would be refused
            {"decimal": "."},
            {"1,23,456.5": 123456.5, "CHF 1'200": 1200, "($5.10)": -5.1, "$(.5)": -0.5, "Rs.500": 500}
            | {"-£3": -3, "−2": -2, "1e3": 1000, "1 000 kr.": 1000, "+4": 4}
            | dict.fromkeys(["1,5", "nan", "inf", "1e999", "5d", "12€50", "(5", "-5-", "5%", "5k", "n/a"]),
        ),
        (
            "number",
            {"decimal": ","},
            {"1.234": 1234, "1,234": 1.234, "1\u202f234,5": 1234.5, "1,5E+3": 1500, "1.5": None},
        ),
        ("integer", {}, {"3.0": 3, "9007199254740993": 2**53 + 1, "1e2": 100, "2.5": None, "1e30": None}),
        ("boolean", {}, {"TRUE": True, "no": False, "1": True, "maybe": None}),
        (
            "date",
            {"date_order": "dmy"},
            dict.fromkeys(["2026/3/4", "20260304", "4-Mar-26", "04MAR2026", "4.3.26"], date(2026, 3, 4))
            | dict.fromkeys(
                ["Wed, March 4th, 2026", "4. März 2026", "2026-03-04T23:30-05:00"], date(2026, 3, 4)
            )
            | dict.fromkeys(
                ["2026", "2026-03", "2026-02-30", "0026-03-04", "31/04/2026", "46085", "4 Foo 26"]
            ),
        ),
        (
            "timestamp",
            {"date_order": "mdy"},
            {
                "2026-03-29 02:30:00": datetime(2026, 3, 29, 2, 30),
                "2026-03-04": datetime(2026, 3, 4),
                "3/4/2026 12:05 AM": datetime(2026, 3, 4, 0, 5),
                "3/4/26 1:05:09 pm": datetime(2026, 3, 4, 13, 5, 9),
                "2026-03-04T23:30:00.25-0500": datetime(2026, 3, 5, 4, 30, 0, 250000),
                "20260304T101500Z": datetime(2026, 3, 4, 10, 15),
                "2026-03-04 25:00": None,
                "2026-03-04 10:00 EST": None,
            },
        ),
    ],
)
def test_spellings_parse_or_are_kept_raw(read, kind, settings, spellings):
    table = Table("sales", "", (Column("key", "text", ""), Column("value", kind, "")))
    text = "key;value\nblank; \n" + "".join(f"{spelling};{spelling}\n" for spelling in spellings)
    frame = read(text, table=table, **settings).frame
    if kind == "timestamp":  # collected without a zone, so that this machine's does not matter
        frame = frame.withColumn("value", frame["value"].cast("timestamp_ntz"))
    expected = {text: (value, text if value is None else None) for text, value in spellings.items()}
    assert {key: (value, raw) for key, value, raw in frame.collect()} == expected | {"blank": (None, None)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("\n\n", "empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged"),
        (b"PK\x03\x04\x00\x00\x00\x01", "not a text file"),
        (CLEAN.replace("units", "unit"), r'"units" is missing.*Did you mean "unit".*inputs\.sales\.columns'),
        ("store_id,day,units,price,Price\n", "duplicate"),
        (HEADER + "x,03/04/2026,1,2\n", r'"03/04/2026" \(line 2\).*inputs\.sales\.date_order'),
        (HEADER + "x,25/03/26,1,2\n", r"inputs\.sales\.date_order"),
        (HEADER + "x,13/04/2026,1,2\nx,04/13/2026,1,2\n", r"inputs\.sales\.date_order"),
        (HEADER + 'x,2026-01-01,1,"1,234"\n', r'"1,234" \(line 2\).*inputs\.sales\.decimal'),
        (CLEAN + 'x,2026-01-01,1,"1,5"\n', "mixes decimal marks"),
        ((HEADER + "Москва,2026-01-01,1,2\n").encode("cp1251"), r"line 2.*inputs\.sales\.encoding"),
        (CLEAN.encode() + "é,2026-01-01,1,2\n".encode("cp1252"), r"line 3.*inputs\.sales\.encoding"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_settings_settle_what_the_file_does_not(read):
    content = "Магазин;day;units;price\nМосква;03/04/2026;1;1,234\n".encode("cp1251")
    loaded = read(content, encoding="cp1251", decimal=",", date_order="mdy", columns={"store_id": "магазин"})
    assert rows(loaded) == [("Москва", date(2026, 3, 4), 1, 1.234)]


def test_two_digit_years_are_settled_by_a_run_of_days(read):
    loaded = read(HEADER + "".join(f"x,{day}/03/26,1,2\n" for day in range(10, 20)))
    assert {row[1] for row in rows(loaded)} == {date(2026, 3, day) for day in range(10, 20)}


def test_no_break_spaces_do_not_split_a_key(read):
    assert rows(read(HEADER + "\u00a0New\u00a0York,2026-01-01,1,2\n"))[0][0] == "New York"


def test_finding_the_file(read):
    assert read(table=replace(SALES, optional=True)) is None
    with pytest.raises(InputError, match=r'"sales" is missing'):
        read()
    with pytest.raises(InputError, match="does not exist"):
        read(table=replace(SALES, optional=True), path="no/such/file.csv")
    assert read(CLEAN, "SALES.TSV").label == "SALES.TSV"
    with pytest.raises(InputError, match="more than once"):
        read(CLEAN)


def test_mapping_mistakes(read):
    with pytest.raises(InputError, match="not a column of sales"):
        read(CLEAN, columns={"Shop": "store_id"})
    with pytest.raises(InputError, match='"Cost" is missing'):
        read(CLEAN, columns={"unit_cost": "Cost"})
    assert 'ignored "unit_costs"' in read(HEADER.replace("\n", ",unit_costs\n")).notes[0]


def test_locate_counts_physical_lines(read):
    loaded = read("Report\n" + HEADER + '"two\nlines",2026-01-01,1,2\n\nx,2026-01-01, n/a ,2\n')
    assert (loaded.locate("units", "n/a"), loaded.locate("units", "7")) == (6, None)


@pytest.mark.parametrize("name", ["sales.csv", "sales.csv.gz"])
def test_large_regular_file_is_left_to_the_engine(read, large, tmp_path, name):
    ids = ['"x,""y"""', '12" pan', "NA", "null", "#1", '"c:\\"', "1234567890123456789", '""']
    text = "\ufeff" + HEADER + FILLER + ",,,\n\n" + "".join(f"{i},2026-01-02,1,2.5\n" for i in ids)
    content = text.replace("\n", "\r\n").encode()
    found = {
        row[0]
        for row in rows(read(gzip.compress(content, mtime=0) if name.endswith("gz") else content, name))
    }
    assert found == {'x,"y"', '12" pan', "NA", "null", "#1", "c:\\", "1234567890123456789", None}
    assert not (tmp_path / "scratch").exists()


@pytest.mark.parametrize(
    ("tail", "expected"),
    [
        ("Café,2026-03-25,-1,0.99\n".encode("cp1252"), ROWS[1]),
        (b'"two\r\nlines",2026-03-25,1,2\n', ("two\nlines", date(2026, 3, 25), 1, 2.0)),
        (b"x,25 Mar 2026,3.0,$2.50\n", ("x", date(2026, 3, 25), 3, 2.5)),
        (b'x,2026-03-25,"1.234","2,5"\n', ("x", date(2026, 3, 25), 1234, 2.5)),
    ],
)
def test_oddities_beyond_the_head(read, large, tail, expected):
    assert rows(read((HEADER + FILLER).encode() + tail)) == [expected]


def test_date_order_is_settled_beyond_the_head(read, large):
    loaded = read(HEADER + "x,03/04/2026,1,2\n" * 30 + "x,03/25/2026,1,2\n")
    assert {row[1] for row in rows(loaded)} == {date(2026, 3, 4), date(2026, 3, 25)}


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("x,2026-01-01,1\n", "line 32 has 3 fields"),
        ("x,2026-01-01,1,2,5\n", "line 32 has 5 fields"),
        ("x,2026-01-01,1,2,\n", "line 32 has 5 fields"),
        ('x,2026-01-01,1,"2\n' + FILLER, "line 32 has a quote"),
        ("1.23E+18,2026-01-01,1,2\n", "lost digits"),
        ('x,2026-01-01,1,"1,234"\n', r"line 32.*inputs\.sales\.decimal"),
    ],
)
def test_faults_beyond_the_head(read, large, tail, message):
    with pytest.raises(InputError, match=message):
        read(HEADER + FILLER + tail)


def save_workbook(tmp_path, *sheets):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for cells in sheets:
        sheet = book.create_sheet()
        for row in [["Sales report"], [], HEADER.strip().split(","), *cells]:
            sheet.append(row)
        sheet["A4"].number_format = "000"
    book.save(tmp_path / "sales.xlsx")


def test_workbook(read, tmp_path):
    cells = [[7, datetime(2026, 3, 4), 3.0, 1.234], [], [12.0, 46106, "1.000", "0,99"]]
    save_workbook(tmp_path, cells)
    assert rows(read()) == [("007", date(2026, 3, 4), 3, 1.234), ("12", date(2026, 3, 25), 1000, 0.99)]


def test_workbook_refusals(read, tmp_path, monkeypatch):
    save_workbook(tmp_path, [[1.23456789012345e18, "2026-01-01", 1, 2]], [])
    with pytest.raises(InputError, match=r"several sheets.*inputs\.sales\.sheet"):
        read()
    with pytest.raises(InputError, match=r"cell A4.*lost digits"):
        read(sheet="Sheet1")
    assert rows(read(sheet="Sheet2")) == []
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="Save the sheet as CSV"):
        read()
    with pytest.raises(InputError, match="damaged"):
        read(b"not a workbook", "sales.xlsx")
