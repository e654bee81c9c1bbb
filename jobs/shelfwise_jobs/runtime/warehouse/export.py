"""A table to a CSV, Excel or Parquet file, a batch at a time. No text can become a formula."""

import gzip
import json
import math
import re
import tempfile
import uuid
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from shelfwise.errors import InputError
from shelfwise_jobs.runtime.paths import absolute, is_remote, upload

EXCEL_ROWS = 1_048_575  # below the header
_EXCEL_CHARACTERS = 32_767
_EXCEL_EXACT = 10**15  # Excel keeps 15 digits of a number
# What XML cannot carry, and an underscore that Excel would take for the start of its own escape.
_EXCEL_ESCAPED = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_FORMULA = r"^[=+\-@\t\r]"
_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def write_file(batches: pa.RecordBatchReader, out: str | Path, verbatim: bool = False) -> int:
    """Write the rows in the format that the suffix names, and count them. A failure leaves `out` alone.

    In a text file, what a spreadsheet would run as a formula gets a leading apostrophe, unless `verbatim`.
    """
    if is_remote(place := absolute(out)):
        return _upload(batches, place, verbatim)
    out = Path(place if str(out).startswith("file:") else out)
    write = _writer(out, verbatim)
    unfinished = out.with_name(f".{uuid.uuid4().hex}.part")
    if out.is_dir():
        raise InputError(f"{out} is a folder. Name a file to export to.")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        file = unfinished.open("xb")
    except OSError as error:
        raise InputError(f"{out}: cannot write there ({error.strerror}). Choose another folder.") from error
    try:
        with file:
            rows = write(batches, file)
        try:
            unfinished.replace(out)
        except OSError as error:
            raise InputError(
                f"{out}: cannot replace it ({error.strerror}). Close it if it is open."
            ) from error
    finally:
        unfinished.unlink(missing_ok=True)
    return rows


def _upload(batches: pa.RecordBatchReader, place: str, verbatim: bool) -> int:
    write = _writer(place, verbatim)
    with tempfile.TemporaryDirectory() as folder:
        with (copy := Path(folder, "copy")).open("wb") as file:
            rows = write(batches, file)
        try:
            upload(copy, place)
        except (OSError, ValueError) as error:
            raise InputError(
                f"{place}: cannot write there ({error}). Check the path and access to it."
            ) from error
    return rows


def _writer(out: str | Path, verbatim: bool) -> Callable[[pa.RecordBatchReader, BinaryIO], int]:
    writers: dict[str, Callable[[pa.RecordBatchReader, BinaryIO], int]] = {
        ".csv": partial(_write_text, verbatim=verbatim),
        ".csv.gz": partial(_write_compressed, verbatim=verbatim),
        ".tsv": partial(_write_text, verbatim=verbatim, separator="\t"),
        ".xlsx": partial(_write_excel, name=str(out)),
        ".parquet": _write_parquet,
    }
    for suffix, write in writers.items():
        if str(out).lower().endswith(suffix):
            return write
    raise InputError(
        f"{out}: cannot export to this kind of file. End its name with one of {', '.join(writers)}."
    )


def _write_parquet(batches: pa.RecordBatchReader, file: BinaryIO) -> int:
    rows = 0
    with pq.ParquetWriter(file, batches.schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
            rows += batch.num_rows
    return rows


def _write_compressed(batches: pa.RecordBatchReader, file: BinaryIO, verbatim: bool) -> int:
    with gzip.GzipFile(filename="", mode="wb", compresslevel=6, fileobj=file, mtime=0) as compressed:
        return _write_text(batches, compressed, verbatim)


def _write_text(
    batches: pa.RecordBatchReader, file: BinaryIO | gzip.GzipFile, verbatim: bool, separator: str = ","
) -> int:
    fields = partial(_fields, verbatim=verbatim)
    header = separator.join(fields(pa.array(batches.schema.names, pa.string())).to_pylist())
    file.write(f"{header}\r\n".encode("utf-8-sig"))  # without the mark, Excel misreads accents
    rows = 0
    for batch in batches:
        lines = pc.binary_join_element_wise(*map(fields, batch.columns), separator).to_pylist()
        # Readers skip a blank line, so a lone empty field is quoted.
        file.write("".join((line or '""') + "\r\n" for line in lines).encode())
        rows += batch.num_rows
    return rows


def _fields(column: pa.Array, verbatim: bool) -> pa.Array:
    """A column as CSV fields."""
    column = _simplified(column)
    text = column.cast(pa.string()).fill_null("")
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        exponent = pc.match_substring(text, "e", ignore_case=True)
        in_full = [f"{Decimal(number):f}" for number in text.filter(exponent).to_pylist()]
        return pc.replace_with_mask(text, exponent, pa.array(in_full, pa.string()))
    if not pa.types.is_string(column.type):
        return text
    if not verbatim:
        formula = pc.and_not(
            pc.match_substring_regex(text, _FORMULA), pc.match_substring_regex(text, _NUMBER)
        )
        text = pc.if_else(formula, pc.binary_join_element_wise("'", text, ""), text)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    # Semicolons too: in much of Europe, Excel splits on them.
    return pc.if_else(pc.match_substring_regex(text, r'[",;\t\r\n]'), quoted, text)


def _simplified(column: pa.Array) -> pa.Array:
    """A column as numbers, truth values, times or plain strings, with NaN as missing."""
    if pa.types.is_dictionary(column.type):
        return _simplified(column.dictionary).take(column.indices)
    if pa.types.is_floating(column.type):
        return pc.if_else(pc.is_nan(column), None, column)
    if pa.types.is_nested(column.type):
        as_json = partial(json.dumps, default=str, ensure_ascii=False)
        return pa.array([None if item is None else as_json(item) for item in column.to_pylist()], pa.string())
    if pa.types.is_primitive(column.type) or pa.types.is_decimal(column.type):
        return column
    return column.cast(pa.string())


def _write_excel(batches: pa.RecordBatchReader, file: BinaryIO, name: str) -> int:
    from openpyxl import Workbook  # late: it is slow to import
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Shelfwise")
    names = batches.schema.names

    def cell(value: Any, column: str) -> Any:
        if not isinstance(value, str) and _excel_can_hold(value):
            return value
        if len(_escaped(str(value))) > _EXCEL_CHARACTERS:
            raise InputError(
                f'{name}: column "{column}" has a text longer than the {_EXCEL_CHARACTERS:,} characters '
                "that an Excel cell holds. Export to .csv or .parquet instead."
            )
        return text_cell(sheet, str(value))

    sheet.freeze_panes = "A2"
    header = [cell(column, column) for column in names]
    for position, title in enumerate(header, start=1):
        title.font = Font(name="Calibri", size=11, bold=True)
        sheet.column_dimensions[get_column_letter(position)].width = max(20, len(title.value) + 4)
    rows = 0
    try:
        sheet.append(header)
        for batch in batches:
            rows += batch.num_rows
            if rows > EXCEL_ROWS:
                raise InputError(
                    f"{name}: the table has more than the {EXCEL_ROWS:,} rows that an Excel sheet holds. "
                    "Export to .csv or .parquet instead."
                )
            for row in zip(*map(_excel_values, batch.columns), strict=True):
                sheet.append(list(map(cell, row, names)))
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(names))}{rows + 1}"
    finally:
        sheet.close()
    book.save(file)
    return rows


def text_cell(sheet: Any, text: str) -> Any:
    """A cell of a write-only sheet that is text, whatever it looks like."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, _escaped(text))
    cell.data_type = "s"  # openpyxl would take "=..." for a formula and "#N/A" for an error
    cell.number_format = "@"  # so that it is still text after an edit
    return cell


def _escaped(text: str) -> str:
    return _EXCEL_ESCAPED.sub(lambda match: f"_x{ord(match[0]):04X}_", text)


def _excel_values(column: pa.Array) -> list[Any]:
    column = _simplified(column)
    if pa.types.is_timestamp(column.type):  # Excel has no time zones, so zoned times are given in UTC
        column = column.cast(pa.timestamp("us"), safe=False)
    elif pa.types.is_float32(column.type):  # widened directly, 19.99 would be 19.9899997711
        column = column.cast(pa.string()).cast(pa.float64())
    return column.to_pylist()


def _excel_can_hold(value: object) -> bool:
    if isinstance(value, int | Decimal):
        return -_EXCEL_EXACT < value < _EXCEL_EXACT
    return not isinstance(value, float) or math.isfinite(value)
