"""The header and first rows of a file, found without knowing what table it holds."""

import codecs
import csv
import gzip
import io
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import IO, cast

import pyarrow.parquet as pq

from shelfwise_jobs.runtime.inputs.reading import encoding, totals
from shelfwise_jobs.runtime.inputs.reading.extract import BLANKS
from shelfwise_jobs.runtime.inputs.reading.headers import MAX_TITLE_ROWS
from shelfwise_jobs.runtime.inputs.reading.layout import SEPARATORS
from shelfwise_jobs.runtime.inputs.reading.parts import PARQUET, WORKBOOK
from shelfwise_jobs.runtime.inputs.reading.workbook import MAX_UNPACKED_BYTES, unpacked_bytes

ROWS = 3000
HEAD_BYTES = 2**19

Columns = dict[str, list[str]]  # the first values under each header


@dataclass(frozen=True)
class Glimpse:
    columns: Columns
    sheet: str | None = None


def glimpse(name: str, stream: IO[bytes], rows: int = ROWS) -> list[Glimpse]:
    """One for a file, or for each sheet of a workbook that holds a table."""
    start = stream.read(4)
    stream.seek(0)
    if name.lower().endswith(WORKBOOK):
        found = _sheets(stream, rows)
    elif name.lower().endswith(PARQUET) or start == b"PAR1":
        file = pq.ParquetFile(stream)
        batch = next(file.iter_batches(rows), None)
        found = [
            Glimpse(as_texts(batch.to_pydict() if batch else dict.fromkeys(file.schema_arrow.names, ())))
        ]
    else:
        text = cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if start.startswith(b"\x1f\x8b") else stream
        found = [Glimpse(_delimited(text.read(HEAD_BYTES), rows))]
    return [one for one in found if one.columns]


def as_texts(columns: dict[str, Sequence[object]]) -> Columns:
    return {name: [_text(value) for value in values] for name, values in columns.items()}


def _text(value: object) -> str:
    if value is None or value != value:
        return ""
    text = f"{value:.15g}" if isinstance(value, float) else str(value)
    return text.removesuffix(" 00:00:00").strip(BLANKS)


def _delimited(head: bytes, limit: int) -> Columns:
    whole = len(head) < HEAD_BYTES
    try:
        text = codecs.getincrementaldecoder(encoding.marked(head) or encoding.wide(head) or "utf-8")().decode(
            head
        )
    except UnicodeError:
        text = head.decode(encoding.WESTERN, errors="replace")
    if "\x00" in text:
        return {}
    lines = list(io.StringIO(text.lstrip("\ufeff"), newline=None))
    lines = lines if whole else lines[:-1]
    separators = SEPARATORS
    if lines and lines[0].lower().startswith("sep="):
        separators, lines = lines[0][4], lines[1:]

    def parse(separator: str, count: int) -> list[list[str]]:
        return list(islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), count))

    def regularity(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in parse(separator, 4 * MAX_TITLE_ROWS) if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    return _under_header(parse(max(separators, key=regularity), limit + MAX_TITLE_ROWS))


def _sheets(stream: IO[bytes], limit: int) -> list[Glimpse]:
    import openpyxl  # slow to import

    if unpacked_bytes(stream) > MAX_UNPACKED_BYTES:
        raise ValueError(f"it unpacks to over {MAX_UNPACKED_BYTES >> 20} MB")
    found = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")
        for sheet in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()
                rows = islice(sheet.iter_rows(values_only=True), limit + MAX_TITLE_ROWS)
                found.append(Glimpse(_under_header([list(map(_text, row)) for row in rows]), sheet.title))
    return found


def _under_header(rows: list[list[str]]) -> Columns:
    """The header is the first row that is nearly as full as the fullest; titles are sparser."""
    rows = [cells for row in rows if any(cells := [cell.strip(BLANKS) for cell in row])]
    filled = [sum(map(bool, row)) for row in rows[: 2 * MAX_TITLE_ROWS]]
    if max(filled, default=0) < 2:
        return {}
    start = next(i for i, count in enumerate(filled) if count >= max(2, 0.75 * max(filled)))
    body = rows[start + 1 :]
    while body and any(map(totals.is_label, body[-1])):
        body.pop()
    header = enumerate(rows[start])
    return {name: [row[i] if i < len(row) else "" for row in body] for i, name in header if name}
