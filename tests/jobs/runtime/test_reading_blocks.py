"""Plain text that is parsed in blocks in the driver must come out exactly as the engine's reader gives it."""

import gzip
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.config.sources import Source
from shelfwise_jobs.runtime.inputs.reading import blocks, delimited, read_table
from shelfwise_jobs.runtime.tables.contracts import Column, Table

KINDS = {"store_id": "text", "day": "date", "at": "timestamp", "units": "integer", "price": "money"}
SALES = Table("sales", "", tuple(Column(name, kind, "") for name, kind in KINDS.items()))
HEADER, USUAL = (
    "store_id,day,at,note,units,price",
    ["007", "2026-01-01", "2026-03-29 02:30:00", "x", "1", "2.5"],
)
PLAIN = [
    ["Café", " a ", '"a, ""b"""', "a\u00a0b", "NA", "null", 'a"b', "", " ", '""'],
    ["2024-02-29", '"2026-12-31"', ""],
    ["2026-01-01", "2026-01-01T23:59:59", ""],
    ["", '"a,b"', "1E+10"],
    ["-3", "007", '"4"', ""],
    ["1.500", "-0.01", "19.99", "123456789012345.678", ""],
]
UNUSUAL = [
    ["1.2E+17", '"a\nb"', ' "a,b"', "a\0"],
    ["2026-02-30", "01/02/2026", " 2026-01-01"],
    ["2026-01-01 24:00:00", "2026-01-01T10:00:00+02:00"],
    ['"open', "a,b"],
    ["1.5", "1e3", "one"],
    ['"1,5"', "€2", "inf", "NaN"],
]
LINES = ["", ",,,,,", " , , , , , ", "Total,,,,60,", HEADER]


@pytest.fixture(autouse=True)
def tiny_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "HEAD_BYTES", 200)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 150)


def read(spark, folder, threads, **source):
    """Whether it went by blocks, and the rows with their unparsed text, or the refusal."""
    try:
        loaded = read_table(spark, SALES, Source(**source), None, str(folder), f"{folder}/scratch", threads)
    except InputError as error:
        return False, str(error)
    return loaded.copied, (sorted(map(repr, loaded.frame.toArrow().to_pylist())), loaded.notes)


def text(lines, end="\n"):
    return end.join([HEADER, *[",".join(USUAL)] * 12, *lines]).encode()


def rows_of(choices):
    return st.tuples(*(st.sampled_from([usual, *own]) for usual, own in zip(USUAL, choices, strict=True)))


@st.composite
def unusual_lines(draw):
    at = draw(st.integers(0, len(USUAL)))
    if at == len(USUAL):
        return draw(st.sampled_from(LINES))
    return ",".join([*USUAL[:at], draw(st.sampled_from(UNUSUAL[at])), *USUAL[at + 1 :]])


@settings(max_examples=80)
@given(
    st.lists(rows_of(PLAIN).map(",".join), max_size=6),
    st.lists(unusual_lines(), max_size=1),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([[], [""], [",".join(USUAL)]]),
)
def test_both_readers_agree(embedded, plain, unusual, end, last):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sales.csv").write_bytes(text([*plain, *unusual, *last], end))
        assert read(embedded, folder, 2)[1] == read(embedded, folder, 0)[1]


def test_every_plain_spelling_goes_by_blocks(spark, tmp_path):
    lines = [",".join([*USUAL[:at], cell, *USUAL[at + 1 :]]) for at, own in enumerate(PLAIN) for cell in own]
    (tmp_path / "sales").mkdir()
    (tmp_path / "sales" / "a.csv.gz").write_bytes(gzip.compress(text(lines)))
    (tmp_path / "sales" / "b.csv.gz").write_bytes(gzip.compress(text([*lines[:3], ",".join(USUAL)])))
    by_blocks, found = read(spark, tmp_path, 2)
    assert by_blocks and len(found[0]) == 28 + len(lines)
    assert (False, found) == read(spark, tmp_path, 0)


@pytest.mark.parametrize("source", [{}, {"decimal": ","}])
def test_a_point_that_may_set_off_thousands_is_not_taken_for_a_decimal_one(embedded, tmp_path, source):
    (tmp_path / "sales.csv").write_bytes(text([]).replace(b"2.5", b"2.500"))
    by_blocks, found = read(embedded, tmp_path, 2, **source)
    assert not by_blocks and ("'price': 2500.0" in found[0][0] if source else "ambiguous numbers" in found)


def test_text_that_stops_being_utf8_is_left_to_the_other_reader(embedded, tmp_path):
    (tmp_path / "sales.csv").write_bytes(text([]) + "\nCafé,2026-01-01,,,1,2.5".encode("cp1252"))
    by_blocks, (rows, _) = read(embedded, tmp_path, 2)
    assert not by_blocks and "Café" in rows[-1]
